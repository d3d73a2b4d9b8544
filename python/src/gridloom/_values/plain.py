"""Tells the values that JSON gives back just as they were, in any language."""

from __future__ import annotations

from collections.abc import Collection
from math import isfinite

#: JavaScript would round a larger one.
MAX_SAFE_INTEGER = 2**53 - 1
#: Beyond this, a pickle is worth more than being readable.
_ITEMS = 10_000
_DEPTH = 50


def is_plain(value: object) -> bool:
    if type(value) is int:
        return -MAX_SAFE_INTEGER <= value <= MAX_SAFE_INTEGER
    level: list[Collection[object]] = [(value,)]
    seen: set[int] = set()
    left = _ITEMS
    for _ in range(_DEPTH):
        below: list[Collection[object]] = []
        for items in level:
            left -= len(items)
            if left < 0:
                return False
            for item in items:
                if type(item) is list or type(item) is dict:
                    # JSON would make two of what is there twice.
                    if id(item) in seen or (type(item) is dict and any(type(key) is not str for key in item)):
                        return False
                    seen.add(id(item))
                    below.append(item.values() if isinstance(item, dict) else item)
                elif not _is_plain_scalar(item):
                    return False
        if not below:
            return True
        level = below
    return False


def _is_plain_scalar(item: object) -> bool:
    if type(item) is int:
        return -MAX_SAFE_INTEGER <= item <= MAX_SAFE_INTEGER
    if type(item) is float:
        return isfinite(item)
    return item is None or type(item) is str or type(item) is bool
