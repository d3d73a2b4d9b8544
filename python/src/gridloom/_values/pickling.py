from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Protocol
from weakref import WeakKeyDictionary

import cloudpickle
from cloudpickle import cloudpickle as internals

from .. import _pickled
from .culprit import unsendable
from .reference import Gaps, Referent

#: Gives what is to stand for a function or a class that goes by value, or None if it is to be pickled in place.
CodeReducer = Callable[[object], "tuple[object, ...] | None"]


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


class Reduced:
    """Loads as what a function gives."""

    def __init__(self, function: Callable[..., object], *args: object) -> None:
        self._reduced = (function, args)

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        return self._reduced


class Pickler(cloudpickle.Pickler):
    def __init__(
        self,
        file: Writable,
        gaps: Gaps | None = None,
        code: CodeReducer | None = None,
        buffer_callback: Callable[[pickle.PickleBuffer], bool] | None = None,
    ) -> None:
        super().__init__(file, 5, buffer_callback)
        self._gaps = gaps
        self._code = code

    def reducer_override(self, obj: object) -> object:  # type: ignore[override]
        if type(obj) is FunctionType or isinstance(obj, type):
            if getattr(obj, "__module__", "") == _pickled.__name__:
                return NotImplemented
            return (self._code and self._code(obj)) or super().reducer_override(obj)
        if self._gaps is not None and isinstance(obj, Referent):
            return _pickled.gap, (self._gaps.number(obj),)
        return NotImplemented


def goes_by_value(code: object) -> bool:
    return not internals._should_pickle_by_reference(code)


_definitions: WeakKeyDictionary[type, tuple[object, ...] | None] = WeakKeyDictionary()


def reduce_class(code: object) -> tuple[object, ...] | None:
    """For a host, in which many results may be of one class that came by value."""
    if not isinstance(code, type):
        return None
    if code not in _definitions:
        definition = cloudpickle.dumps(code) if goes_by_value(code) else None
        token = internals._DYNAMIC_CLASS_TRACKER_BY_CLASS.get(code)
        _definitions[code] = (_pickled.known_class, (token, definition)) if token and definition else None
    return _definitions[code]


def try_dumping(value: object) -> None:
    Pickler(io.BytesIO(), Gaps()).dump(value)


def dump(file: Writable, value: object, name: str, gaps: Gaps | None = None, code: CodeReducer | None = None) -> None:
    try:
        Pickler(file, gaps, code).dump(value)
    except Exception as error:
        raise unsendable(error, [(name, value)], try_dumping) from error
