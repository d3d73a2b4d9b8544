"""The session's own code, and how it is called."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Coroutine
from types import CoroutineType
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    import asyncio


class Hooks(TypedDict, total=False):
    """A session's `init` is the pickle of this."""

    function: Callable[..., object] | None
    setup: Callable[..., object] | None
    #: The arguments of `setup`.
    init: tuple[object, ...]
    update: Callable[..., object] | None
    #: Whether `update` has a parameter named so.
    takes_replace: bool
    teardown: Callable[..., object] | None


_loops: list[asyncio.AbstractEventLoop] = []


def finish(result: object) -> object:
    """Runs a coroutine to its end. All share one loop, so that a task can use a client that its setup made."""
    if type(result) is not CoroutineType:
        return result
    import asyncio

    if not _loops:
        _loops.append(asyncio.new_event_loop())
        asyncio.set_event_loop(_loops[0])
    coroutine: Coroutine[object, object, object] | Awaitable[object] = result
    return _loops[0].run_until_complete(coroutine)
