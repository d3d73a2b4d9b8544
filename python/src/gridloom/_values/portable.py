"""A value for another language. It arrives as it was sent, or is refused with its path."""

from __future__ import annotations

import json
import sys
from array import array
from math import copysign, isfinite

from ..errors import Unsendable
from . import cbor
from .plain import MAX_SAFE_INTEGER
from .reference import Gaps, Referent

_DEPTH = 200


class _Refusal(Exception):
    path = ""


class _Copier:
    def __init__(self, gaps: Gaps | None, takes_cbor: bool) -> None:
        self.gaps = gaps
        self.takes_cbor = takes_cbor
        self.needs_cbor = False
        self.is_ambiguous = False

    def copy(self, value: object, depth: int) -> object:
        if value is None or isinstance(value, (str, bool)):
            return value
        if isinstance(value, int):
            return value if abs(value) <= MAX_SAFE_INTEGER else self._beyond_json(value, "an integer over 2**53")
        if isinstance(value, float):
            is_plain = isfinite(value) and not (self.takes_cbor and value == 0 and copysign(1, value) < 0)
            return value if is_plain else self._beyond_json(value, repr(value))
        if depth > _DEPTH:
            raise _Refusal(f"lies more than {_DEPTH} levels deep, or in a cycle")
        if isinstance(value, (list, tuple)):
            return [self._part(item, depth, at) for at, item in enumerate(value)]
        if isinstance(value, dict):
            self.is_ambiguous |= cbor.GAP in value
            made = {self._key(key, depth): self._part(item, depth, key) for key, item in value.items()}
            return (
                made
                if all(isinstance(key, str) for key in made)
                else self._beyond_json(made, "keyed by more than text")
            )
        if isinstance(value, Referent) and self.gaps is not None:
            return {cbor.GAP: self.gaps.number(value)}
        return self._rare(value, depth)

    def _rare(self, value: object, depth: int) -> object:
        if isinstance(value, (set, frozenset)):
            return self._beyond_json({self._key(item, depth) for item in value}, "a set")
        if isinstance(value, (bytes, bytearray)):
            return self._beyond_json(bytes(value), "bytes")
        is_numpy = type(value).__module__ == "numpy" and type(value).__name__ != "MaskedArray"
        if is_numpy and getattr(value, "ndim", None) == 0 and getattr(value, "dtype").kind in "biuf":  # noqa: B009
            return self.copy(getattr(value, "item")(), depth + 1)  # noqa: B009
        if isinstance(value, array) or (is_numpy and getattr(value, "ndim", None) == 1):
            view = memoryview(value)  # type: ignore[arg-type]
            code = {"l": "q", "L": "Q"}.get(view.format, view.format) if view.itemsize == 8 else view.format
            if code in cbor.TYPED_ARRAY_TAGS and sys.byteorder == "little":
                return self._beyond_json(array(code, view.tobytes()), "an array")
        raise _Refusal(f"is a {type(value).__qualname__}, which only Python could read")

    def _key(self, key: object, depth: int) -> object:
        if key is None or isinstance(key, (str, int, float, bytes)):
            return self.copy(key, depth)
        raise _Refusal(f"has the key {key!r}, which only Python could read")

    def _part(self, value: object, depth: int, step: object) -> object:
        try:
            return self.copy(value, depth + 1)
        except _Refusal as refusal:
            refusal.path = f"[{step!r}]{refusal.path}"
            raise

    def _beyond_json(self, value: object, kind: str) -> object:
        if not self.takes_cbor:
            raise _Refusal(f"is {kind}, and the session takes only JSON and bytes")
        self.needs_cbor = True
        return value


def encode_portable(value: object, name: str, gaps: Gaps | None, takes_cbor: bool) -> tuple[str, bytes]:
    if isinstance(value, (bytes, bytearray)):
        return "raw", bytes(value)
    copier = _Copier(gaps, takes_cbor)
    try:
        copy = copier.copy(value, 0)
    except _Refusal as refusal:
        raise Unsendable(f"{name}{refusal.path[:300]} cannot be sent: it {refusal}") from None
    if copier.is_ambiguous and gaps is not None and gaps.referents:
        raise Unsendable(f'{name} cannot be sent: beside a reference, no dict may have the key "{cbor.GAP}"')
    return (
        ("cbor", cbor.write(copy)) if copier.needs_cbor else ("json", json.dumps(copy, separators=(",", ":")).encode())
    )
