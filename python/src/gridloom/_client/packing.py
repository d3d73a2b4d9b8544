"""From a task's input to its bytes. Code that goes by value, large arguments and large buffers are parts of their own."""

from __future__ import annotations

import io
import pickle
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from .. import _pickled
from .._values import value as values
from .._values.culprit import unsendable
from .._values.pickling import Pickler, Reduced, goes_by_value, try_dumping
from .._values.portable import encode_portable
from .._values.reference import Gaps, Referent
from ..errors import Unsendable
from .shelf import Shelf

_LARGE_BYTES = 64 * 1024
#: A task may have 64 data elements. Some are left for those that its input names.
_ELEMENTS = 48
_REMEMBERED = 64
_PREFIX = values.DATA_PREFIX.encode()
_DATA_IDS = re.compile(_PREFIX + rb"([0-9a-f]{64})")

#: What the arguments of an input are called in an error, and their values. It is asked only if the input is large or bad.
Arguments = Callable[[], Iterable[tuple[str, object]]]


class Packed(NamedTuple):
    value: tuple[str, bytes]
    #: The hashes of its data elements.
    data: Sequence[str]
    referents: Sequence[Referent]


class _TooLarge(Exception):
    pass


class _SmallFile(io.BytesIO):
    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        if self.tell() + memoryview(data).nbytes > _LARGE_BYTES:
            raise _TooLarge
        return super().write(data)


def _named_in(data: bytes) -> list[str]:
    return [found.decode() for found in _DATA_IDS.findall(data)] if _PREFIX in data else []


def _is_small(buffer: pickle.PickleBuffer) -> bool:
    return memoryview(buffer).nbytes < _LARGE_BYTES


def _is_large(value: object) -> bool:
    """Apart from its large buffers."""
    try:
        Pickler(_SmallFile(), Gaps(), None, _is_small).dump(value)
    except _TooLarge:
        return True
    return False


def _checked(value: tuple[str, bytes], name: str) -> tuple[str, bytes]:
    if len(value[1]) > values.MAX_BYTES:
        raise Unsendable(f"{name} has {len(value[1])} bytes, which is over the limit of {values.MAX_BYTES >> 20} MiB")
    return value


def pack_portable(value: object, name: str, takes_cbor: bool) -> Packed:
    gaps = Gaps()
    encoded = _checked(encode_portable(value, name, gaps, takes_cbor), name)
    return Packed(encoded, [] if encoded[0] == "raw" else sorted(set(_named_in(encoded[1]))), gaps.referents)


class Packer:
    """For one call, such as a map. Code is taken as it is when it is first met."""

    def __init__(self, shelf: Shelf, is_for_many: bool, buffers_stay: bool) -> None:
        """With `buffers_stay`, an array that comes again is known not to have changed, and is not read again."""
        self._shelf = shelf
        self._is_for_many = is_for_many
        self._buffers_stay = buffers_stay
        #: By id, each with the object itself, so that no other can get its id.
        self._code: dict[int, tuple[object, tuple[object, ...] | None, list[str]]] = {}
        self._buffers: dict[int, tuple[object, str]] = {}
        self._data: list[str] = []

    def pack(self, root: object, tag: bytes, arguments: Arguments) -> Packed:
        self._data, gaps = [], Gaps()
        simple = values.encode_simply(root) if tag is values.PICKLE else None
        if simple and len(simple[1]) <= _LARGE_BYTES:
            return Packed(simple, [] if simple[0] == "raw" else sorted(set(_named_in(simple[1]))), ())
        try:
            body = self._dump(root, arguments, gaps, self._reduce_code)
        except Exception as error:
            raise unsendable(error, arguments(), try_dumping) from error
        value = ("cbor", b"".join((tag, (len(body) % 2**32).to_bytes(4, "big"), body)))
        return Packed(_checked(value, "the input"), sorted(set(self._data)), gaps.referents)

    def _reduce_code(self, code: object) -> tuple[object, ...] | None:
        known = self._code.get(id(code))
        if known is None:
            reduced, outer, self._data = None, self._data, []
            if goes_by_value(code):
                body = self._dump(code, list, None, None)
                is_shared = self._is_for_many and not self._code
                reduced = (_pickled.code, (self._place(body, is_shared, len(outer)) or body,))
            if len(self._code) == _REMEMBERED:
                self._code.clear()
            known = self._code[id(code)] = (code, reduced, self._data)
            self._data = outer
        self._data += known[2]
        return known[1]

    def _dump(
        self,
        root: object,
        arguments: Arguments,
        gaps: Gaps | None,
        code: Callable[[object], tuple[object, ...] | None] | None,
    ) -> bytes:
        buffers: list[pickle.PickleBuffer] = []

        def is_in_band(buffer: pickle.PickleBuffer) -> bool:
            if not _is_small(buffer):
                buffers.append(buffer)
            return _is_small(buffer)

        try:
            Pickler(small := _SmallFile(), gaps, code, is_in_band).dump(root)
            pickles = [small.getvalue()]
        except _TooLarge:
            # One pickler writes them all, so what they share stays shared. A large one comes first, so that its bytes
            # are the same in every task.
            buffers.clear()
            pickler = Pickler(file := io.BytesIO(), gaps, code, is_in_band)
            pickles = []
            for each in [*(value for _, value in arguments() if value is not root and _is_large(value)), root]:
                pickler.dump(each)
                pickles.append(file.getvalue())
                file.seek(0)
                file.truncate()
        for data in pickles:
            self._data += _named_in(data)
        if not buffers and len(pickles[0]) <= _LARGE_BYTES and len(pickles) == 1:
            return pickles[0]
        parts = [(len(data) > _LARGE_BYTES and self._place(data)) or data for data in pickles]
        return pickle.dumps(Reduced(_pickled.assemble, parts, [self._place_buffer(each) for each in buffers]), 5)

    def _place_buffer(self, buffer: pickle.PickleBuffer) -> object:
        owner = memoryview(buffer).obj
        if known := self._buffers.get(id(owner)):
            self._data.append(known[1])
            return known[1]
        digest = self._place(buffer.raw())
        if digest and self._buffers_stay:
            if len(self._buffers) == _REMEMBERED:
                self._buffers.clear()
            self._buffers[id(owner)] = (owner, digest)
        return digest or buffer

    def _place(self, data: bytes | memoryview, is_shared: bool = False, others: int = 0) -> str | None:
        digest = self._shelf.place(data, is_shared) if len(self._data) + others < _ELEMENTS else None
        if digest:
            self._data.append(digest)
        return digest
