"""
A function from a script or a notebook brings its own copy of its globals. So what an initializer puts in a global would
never reach the tasks, as it does in a process pool. A host therefore notes what its setup has changed, and lays that over
the globals of all code that it loads afterwards.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING

import cloudpickle

if TYPE_CHECKING:
    from typing_extensions import Buffer

Namespace = dict[str, object]


class _Unpickler(pickle.Unpickler):
    made: list[Namespace]

    def find_class(self, module: str, name: str) -> object:
        found: Callable[..., object] = super().find_class(module, name)
        if name != "_make_function" or not module.startswith("cloudpickle"):
            return found

        def make_function(code: object, namespace: Namespace, *rest: object) -> object:
            self.made.append(namespace)
            return found(code, namespace, *rest)

        return make_function


def _content(value: object) -> object:
    if isinstance(value, (FunctionType, ModuleType, type)):
        return id(value)
    try:
        return id(value), hash(cloudpickle.dumps(value))
    except Exception:
        return object()


class NamespaceLoader:
    def __init__(self) -> None:
        self._made: list[Namespace] = []
        self._latest: list[Namespace] = []
        #: By the name of their module.
        self._pinned: dict[object, Namespace] = {}

    def unpickler(self, stream: io.BytesIO, buffers: Iterable[Buffer] = ()) -> pickle.Unpickler:
        unpickler = _Unpickler(stream, buffers=buffers)
        unpickler.made = self._made
        return unpickler

    def load(self, data: bytes) -> object:
        loaded: object = self.unpickler(io.BytesIO(data)).load()
        self._latest = list({id(namespace): namespace for namespace in self._made}.values())
        self._made.clear()
        for namespace in self._latest:
            namespace.update(self._pinned.get(namespace.get("__name__"), {}))
        return loaded

    @contextmanager
    def pinning(self) -> Iterator[None]:
        """Keeps what is changed meanwhile in the globals of the code that was loaded last."""
        before = [(each, {name: _content(value) for name, value in each.items()}) for each in self._latest]
        yield
        for namespace, contents in before:
            names = (name for name in namespace if not name.startswith("__"))
            changed = {name: namespace[name] for name in names if contents.get(name) != _content(namespace[name])}
            self._pinned.setdefault(namespace.get("__name__"), {}).update(changed)
