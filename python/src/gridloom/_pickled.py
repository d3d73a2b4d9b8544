"""What pickles call as they are loaded. Stored tasks and results name these functions, so none may move or change."""

from __future__ import annotations

import io
import mmap
import pickle
from collections.abc import Callable, Sequence
from typing import cast

import cloudpickle

from ._values.namespaces import NamespaceLoader

#: Some bytes, or the hash of the data element that has them.
Part = bytes | bytearray | str
_KEPT_CODE = 64


class Loading:
    """What a host knows while it loads an input."""

    def __init__(self) -> None:
        self.referenced: Sequence[object] = ()
        self.paths: dict[str, str] = {}
        self.code: dict[bytes | str, object] = {}
        self.namespaces = NamespaceLoader()


loading = Loading()


def _open(part: Part) -> bytes | bytearray | mmap.mmap:
    if not isinstance(part, str):
        return part
    with open(loading.paths[part], "rb") as file:
        # A task may write to its copy, and only the pages that it writes are copied.
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)


def gap(number: int) -> object:
    """The result that the input's reference with this number stands for."""
    return loading.referenced[number]


def code(key: bytes | str) -> object:
    """A function or a class that came by value. It is kept, and so are its globals, as a module's would be."""
    found = loading.code.pop(key, None)
    if found is None:
        found = loading.namespaces.load(bytes(_open(key)))
    loading.code[key] = found
    if len(loading.code) > _KEPT_CODE:
        del loading.code[next(iter(loading.code))]
    return found


def assemble(pickles: list[Part], buffers: list[Part]) -> object:
    """The last of some pickles that one pickler wrote, and whose large buffers lie apart."""
    stream = io.BytesIO(b"".join(_open(part) for part in pickles))
    unpickler = loading.namespaces.unpickler(stream, [_open(part) for part in buffers])
    loaded: list[object] = [unpickler.load() for _ in pickles]
    return loaded[-1]


def known_class(token: str, definition: bytes) -> object:
    """A class that came by value. Loading it again would replace the methods of the one that this process has."""
    return cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.get(token) or pickle.loads(definition)


def exception(cls: type[BaseException], args: tuple[object, ...], fields: dict[str, object]) -> BaseException:
    """For one whose constructor does not take its own `args`."""
    error = cls.__new__(cls)
    error.args = args
    vars(error).update(fields)
    return error


def call_each(function: object, chunk: list[tuple[object, ...]]) -> list[object]:
    return [cast("Callable[..., object]", function)(*args) for args in chunk]
