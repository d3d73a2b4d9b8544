"""Finds the part of a value that cannot be pickled."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from types import FunctionType, MethodType

from ..errors import Unsendable

_DEPTH = 12
_PARTS = 10_000


def _parts(value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, (list, tuple)):
        yield from ((f"[{at}]", item) for at, item in enumerate(value))
    elif isinstance(value, dict):
        yield from ((f"[{key!r}]", item) for key, item in value.items())
    elif isinstance(value, MethodType):
        yield ".__self__", value.__self__
    elif isinstance(value, FunctionType):
        code = value.__code__
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            yield f"'s variable {name}", cell.cell_contents
        names = (name for name in code.co_names if name in value.__globals__)
        yield from ((f"'s global {name}", value.__globals__[name]) for name in names)
    else:
        yield from ((f".{name}", field) for name, field in getattr(value, "__dict__", {}).items())


def _fails(dump: Callable[[object], object], value: object) -> bool:
    try:
        dump(value)
    except Exception:
        return True
    return False


def unsendable(error: Exception, roots: Iterable[tuple[str, object]], dump: Callable[[object], object]) -> Unsendable:
    """`roots` are the parts of what `dump` has failed at, with what they are called."""
    path, kind = "", ""
    seen: set[int] = set()
    parts = iter(roots)
    for _ in range(_DEPTH):
        fresh = (part for part in islice(parts, _PARTS) if id(part[1]) not in seen)
        try:
            step, value = next(part for part in fresh if _fails(dump, part[1]))
        except (StopIteration, ValueError):
            break
        seen.add(id(value))
        cls = type(value)
        path, kind = path + step, f", a {cls.__module__}.{cls.__qualname__},".replace("builtins.", "")
        parts = _parts(value)
    made = Unsendable(f"{path or 'a value'}{kind} cannot be pickled: {error}")
    made.__cause__ = error
    return made
