"""Reads what users write, and says where it is wrong."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Collection, Iterable, Mapping
from datetime import timedelta
from difflib import get_close_matches

from .._protocol import messages as m
from ..errors import Invalid

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}
_BYTES = {"B": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40}


def snake(name: str) -> str:
    return re.sub(r"(?<=[a-z])[A-Z]", lambda found: f"_{found[0].lower()}", name)


def only_known(given: Iterable[object], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            near = get_close_matches(snake(str(key)), known, 1)
            raise Invalid(f"{where}: {key!r} is unknown" + (f"; did you mean {near[0]!r}?" if near else ""))


def fields(given: object, known: Collection[str] | None, where: str) -> dict[str, object]:
    """Without those that are None."""
    if not isinstance(given, Mapping):
        raise Invalid(f"{where}: must be a dict, not {given!r}")
    if known is not None:
        only_known(given, known, where)
    return {text(key, where): value for key, value in given.items() if value is not None}


def items(given: object, where: str) -> list[object]:
    if isinstance(given, (str, bytes, Mapping)) or not isinstance(given, Iterable):
        raise Invalid(f"{where}: must be a list, not {given!r}")
    return list(given)


def text(given: object, where: str) -> str:
    value = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(value, str):
        raise Invalid(f"{where}: must be text, not {given!r}")
    return value


def word(given: object, where: str) -> str:
    return str(given) if type(given) is int else text(given, where)


def texts(given: object, where: str) -> list[str]:
    return [word(item, where) for item in items(given, where)]


def variables(given: object, where: str) -> dict[str, str]:
    return {name: word(value, f"{where}.{name}") for name, value in fields(given, None, where).items()}


def whole(given: object, where: str, least: int = 0, most: int = 2**31 - 1) -> int:
    if isinstance(given, bool) or not isinstance(given, int) or not least <= given <= most:
        raise Invalid(f"{where}: must be a whole number from {least} to {most}, not {given!r}")
    return given


def number(given: object, where: str) -> float:
    if isinstance(given, bool) or not isinstance(given, (int, float)) or not math.isfinite(given):
        raise Invalid(f"{where}: must be a number, not {given!r}")
    return given


def flag(given: object, where: str) -> bool:
    if not isinstance(given, bool):
        raise Invalid(f"{where}: must be True or False, not {given!r}")
    return given


def _quantity(given: object, units: Mapping[str, float], complaint: str) -> float:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([A-Za-z]+)", given) if isinstance(given, str) else None
    if not found or found[2] not in units:
        raise Invalid(f"{complaint}, not {given!r}")
    return float(found[1]) * units[found[2]]


def seconds(given: object, where: str) -> float:
    if isinstance(given, timedelta) and given >= timedelta():
        return given.total_seconds()
    return _quantity(given, _SECONDS, f"{where}: must be a timedelta, or a duration with its unit such as '30s'")


def duration(given: object, where: str) -> m.Duration:
    whole_seconds, nanos = divmod(round(seconds(given, where) * 1e9), 10**9)
    return m.Duration(seconds=whole_seconds, nanos=nanos)


def size(given: object, where: str) -> int:
    return max(1, math.ceil(_quantity(given, _BYTES, f"{where}: must be a size with its unit such as '2GiB'")))


def choice(given: object, numbers: Mapping[str, int], where: str) -> int:
    name = snake(text(given, where)).replace("_", "-")
    if name not in numbers:
        raise Invalid(f"{where}: must be one of {', '.join(numbers)}, not {given!r}")
    return numbers[name]
