"""
The CBOR that blob.proto describes. A host must read it with nothing installed, and the libraries for it are compiled.
"""

from __future__ import annotations

import json
import pickle
import struct
from array import array
from collections.abc import Sequence

from ..errors import Invalid

GAP = "$result"
#: RFC 8746's tags for little-endian typed arrays, by `array`'s codes.
TYPED_ARRAY_TAGS = {"B": 64, "H": 69, "I": 70, "Q": 71, "b": 72, "h": 77, "i": 78, "q": 79, "f": 85, "d": 86}
_TYPE_CODES = {tag: code for code, tag in TYPED_ARRAY_TAGS.items()} | {68: "B"}
_SIMPLE = {20: False, 21: True, 22: None, 23: None}
_FLOATS = {25: ">e", 26: ">f", 27: ">d"}


def _head(major: int, number: int) -> bytes:
    if number < 24:
        return bytes([major << 5 | number])
    power = next(power for power in range(4) if number < 1 << (8 << power))
    return bytes([major << 5 | 24 + power]) + number.to_bytes(1 << power, "big")


def write(value: object) -> bytes:
    """It takes what `portable` has made."""
    if value is None or isinstance(value, bool):
        return bytes([0xF6 if value is None else 0xF4 + value])
    if isinstance(value, int):
        major, number = (0, value) if value >= 0 else (1, -1 - value)
        if number < 2**53 - major:
            return _head(major, number)
        return _head(6, 2 + major) + write(number.to_bytes((number.bit_length() + 7) // 8, "big"))
    if isinstance(value, float):
        return b"\xfb" + struct.pack(">d", value)
    if isinstance(value, (str, bytes)):
        data = value.encode() if isinstance(value, str) else value
        return _head(3 if isinstance(value, str) else 2, len(data)) + data
    if isinstance(value, array):
        return _head(6, TYPED_ARRAY_TAGS[value.typecode]) + write(value.tobytes())
    if isinstance(value, dict):
        tag = b"" if all(isinstance(key, str) for key in value) else _head(6, 259)
        return tag + _head(5, len(value)) + b"".join(write(key) + write(item) for key, item in value.items())
    assert isinstance(value, (list, set))
    return (_head(6, 258) if isinstance(value, set) else b"") + _head(4, len(value)) + b"".join(map(write, value))


def fill_gap(fields: dict[object, object], referenced: Sequence[object]) -> object:
    number = fields.get(GAP) if referenced else None
    return referenced[number] if isinstance(number, int) else fields


class Reader:
    def __init__(self, data: memoryview, referenced: Sequence[object] = ()) -> None:
        self._data = data
        self._at = 0
        self._referenced = referenced

    def read(self) -> object:
        first = self._take(1)[0]
        major, number = first >> 5, first & 31
        if major == 7 and number in _FLOATS:
            real: float = struct.unpack(_FLOATS[number], self._take(1 << number - 24))[0]
            return real
        if number > 27 or (major == 7 and number not in _SIMPLE):
            raise Invalid(f"a value has CBOR that Gridloom does not use, at byte {self._at - 1}")
        if number >= 24:
            number = int.from_bytes(self._take(1 << number - 24), "big")
        if major < 2:
            return -1 - number if major else number
        if major < 4:
            return bytes(self._take(number)) if major == 2 else str(self._take(number), "utf-8")
        if major == 4:
            return [self.read() for _ in range(number)]
        if major == 5:
            return fill_gap(self._distinct([(self.read(), self.read()) for _ in range(number)]), self._referenced)
        return self._tagged(number, self.read()) if major == 6 else _SIMPLE[number]

    def _take(self, count: int) -> memoryview:
        self._at += count
        if self._at > len(self._data):
            raise Invalid("a value's CBOR is cut short")
        return self._data[self._at - count : self._at]

    def _distinct(self, pairs: list[tuple[object, object]]) -> dict[object, object]:
        try:
            made = dict(pairs)
        except TypeError:
            raise Invalid("a value has a Map or a Set with a key that Python cannot hash") from None
        if len(made) < len(pairs):
            raise Invalid("a value has a Map or a Set with two keys that Python takes for the same, such as 1 and true")
        return made

    def _tagged(self, tag: int, content: object) -> object:
        match tag, content:
            case (2 | 3, bytes() as data):
                return int.from_bytes(data, "big") if tag == 2 else -1 - int.from_bytes(data, "big")
            case (258, list() as items):
                return set(self._distinct([(item, None) for item in items]))
            case (259, _) | (27, ["ArrayBuffer", bytes()]):
                return content[1] if isinstance(content, list) else content
            case (27, ["pickle", bytes() as data]):
                unpickled: object = pickle.loads(data)
                return unpickled
            case (262, bytes() as data):
                text: object = json.loads(data)
                return text
            case (_, bytes() as data) if tag in _TYPE_CODES:
                return array(_TYPE_CODES[tag], data)
        raise Invalid(f"a value has CBOR's tag {tag}, which Gridloom does not use in that way")
