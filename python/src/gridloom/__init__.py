"""Gridloom's Python SDK. A host imports this package too, so all that needs gRPC is loaded only when it is used."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ._host.context import Context, DataElement, context
from ._values.reference import Reference
from .errors import GridloomError, RemoteTraceback, TaskError, TaskStopped, Unsendable

if TYPE_CHECKING:
    from ._client.pool import BrokenGrid
    from .executor import Executor
    from .future import Future
    from .grid import Grid, connect
    from .session import Session

__all__ = [
    "BrokenGrid",
    "Context",
    "DataElement",
    "Executor",
    "Future",
    "Grid",
    "GridloomError",
    "Reference",
    "RemoteTraceback",
    "Session",
    "TaskError",
    "TaskStopped",
    "Unsendable",
    "connect",
    "context",
]

_HOMES = {
    "BrokenGrid": "._client.pool",
    "Executor": ".executor",
    "Future": ".future",
    "Grid": ".grid",
    "connect": ".grid",
    "Session": ".session",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridloom' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)
