"""The sessions behind an `Executor`. There is one until the project's code changes, and then another for the calls after that."""

from __future__ import annotations

import logging
import os
import threading
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial

from .._host.hooks import Hooks
from ..errors import GridloomError
from ..grid import Grid
from ..session import Session
from .opening import Opening
from .output import Echo
from .progress import Bar
from .snapshot import Snapshot
from .tasks import Task

_open: set[Pool] = set()
_is_exiting = False


class BrokenGrid(BrokenProcessPool, GridloomError):
    """No task of an executor can run, as when its initializer raises or no engine has its Python."""

    def __init__(self, message: str) -> None:
        GridloomError.__init__(self, message, "task-failed")


class Pool:
    def __init__(
        self, grid: Grid, owns_grid: bool, opening: Opening, hooks: Hooks, bar: Bar | None, echoes: bool
    ) -> None:
        self.grid = grid
        self.bar = bar
        self.broken: str | None = None
        #: Held while tasks are being added.
        self.lock = threading.RLock()
        self._owns_grid = owns_grid
        self._opening = opening
        self._hooks = hooks
        self._echo = Echo(grid._connection) if echoes else None
        self._sessions: list[Session[object]] = []
        self._snapshot: Snapshot | None = None
        self._is_shut = False
        self._finishing = threading.Lock()
        self._has_finished = False
        self._chores: list[threading.Thread] = []
        _open.add(self)

    def check_open(self) -> None:
        if self.broken:
            raise BrokenGrid(self.broken)
        if self._is_shut:
            raise RuntimeError(f"cannot schedule new futures after {'interpreter ' if _is_exiting else ''}shutdown")

    def current(self) -> Session[object]:
        """The session for a call that is made now. Hold the lock."""
        if self._snapshot is None or (not self._is_shut and self._snapshot.may_be_stale()):
            self.check_open()
            snapshot = self._opening.snapshot()
            if self._snapshot is None or snapshot.archive != self._snapshot.archive:
                self._open_session(snapshot)
            self._snapshot = snapshot
        return self._sessions[-1]

    def withdraw_later(self, tasks: list[Task]) -> None:
        """For the rest of a map that nobody will read."""
        if tasks and not _is_exiting:
            self._chores = [chore for chore in self._chores if chore.is_alive()]
            self._chores.append(_start(partial(_withdraw, tasks)))

    def shut_down(self, wait: bool, cancel_futures: bool = False) -> None:
        with self.lock:
            self._is_shut = True
        for session in self._sessions if cancel_futures and not self._has_finished else ():
            session._pipeline.sender.drain()
            for task in session._pipeline.withdraw(session._pipeline.collector.waiting()):
                if receiver := task.receiver:
                    receiver._cancelled(task)
        if wait:
            self._finish()
        elif not _is_exiting:
            _start(self._finish)

    def drop(self) -> None:
        """Its executor has been collected, which may happen in any thread and within any lock."""
        if not self._is_shut and not _is_exiting:
            _start(partial(self.shut_down, True))

    def cancel(self) -> None:
        """Stops running tasks too."""
        self._is_shut = True
        for session in self._sessions if not self._has_finished else ():
            with suppress(GridloomError):
                session.cancel()

    def _open_session(self, snapshot: Snapshot) -> None:
        connection = self.grid._connection
        opened = self._opening.open_python(connection, self._hooks, snapshot)
        session: Session[object] = Session(connection, opened.id, opened, self._opening.patience)
        session._pipeline.collector.on_given_up = partial(self._break, session)
        if self._echo:
            session._pipeline.collector.on_ended = partial(self._echo.add, session.id)
        self._sessions.append(session)

    def _break(self, session: Session[object], cause: str) -> BaseException:
        if not self.broken:
            self.broken = cause
            logging.getLogger("concurrent.futures").critical("%s", cause)
            with suppress(GridloomError):
                if session.status().error is None:
                    session.cancel()
        return BrokenGrid(cause)

    def _finish(self) -> None:
        with self._finishing:
            if self._has_finished:
                return
            try:
                # They are closed first, so that they end by themselves if this process dies.
                for session in self._sessions:
                    with suppress(GridloomError):
                        session.close()
                for session in self._sessions:
                    session._pipeline.collector.wait()
                    session._pipeline.sender.close()
                while self._chores:
                    self._chores.pop().join()
            except KeyboardInterrupt:
                self.cancel()
                raise
            finally:
                self._has_finished = True
                _open.discard(self)
                for part in (self._echo, self.bar, self.grid if self._owns_grid else None):
                    if part:
                        part.close()


def _start(work: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=work, name="gridloom-chore", daemon=True)
    thread.start()
    return thread


def _withdraw(tasks: list[Task]) -> None:
    # If the grid is away, they merely run.
    with suppress(GridloomError):
        tasks[0].pipeline.withdraw(tasks)


def _exit() -> None:
    """As with the standard executors, a program ends only when its tasks have."""
    global _is_exiting
    _is_exiting = True
    for pool in list(_open):
        pool.shut_down(True)


threading._register_atexit(_exit)  # type: ignore[attr-defined]
os.register_at_fork(after_in_child=_open.clear)
