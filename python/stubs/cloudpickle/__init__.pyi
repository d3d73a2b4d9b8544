import pickle
from collections.abc import Callable

from . import cloudpickle as cloudpickle

class Pickler(pickle.Pickler):
    def __init__(
        self, file: object, protocol: int, buffer_callback: Callable[[pickle.PickleBuffer], bool] | None
    ) -> None: ...
    def reducer_override(self, obj: object) -> object: ...  # type: ignore[override]

def dumps(obj: object) -> bytes: ...
