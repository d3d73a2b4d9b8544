from __future__ import annotations

from pickle import PicklingError


class GridloomError(Exception):
    """`code` is `invalid`, `unauthenticated`, `forbidden`, `rate-limited`, `not-found`, `conflict`, `unreachable`,
    `task-failed` or `internal`."""

    def __init__(self, message: str, code: str = "internal") -> None:
        super().__init__(message)
        self.code = code


class Invalid(GridloomError, ValueError):
    """An argument or an option is wrong."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "invalid")


class Unsendable(GridloomError, PicklingError, TypeError):
    """A value cannot travel. The message names the part that is the cause."""

    def __init__(self, message: str) -> None:
        super().__init__(message, "invalid")


class TaskError(GridloomError):
    """A task has ended with neither a value nor an exception that can be raised here, as when its host crashed."""

    def __init__(self, message: str, session: str = "", index: int = -1) -> None:
        super().__init__(message, "task-failed")
        self.session = session
        self.index = index


class TaskStopped(Exception):
    """Raise it to end an attempt that was asked to stop. That is no failure: the task goes on from its checkpoint."""


class RemoteTraceback(Exception):
    """The `__cause__` of an exception that a task raised."""
