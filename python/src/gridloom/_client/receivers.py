"""Those who wait for many tasks, with no future for each."""

from __future__ import annotations

import threading
import time
from concurrent.futures import CancelledError, TimeoutError

from .progress import Bar
from .tasks import Task


class _Failure:
    def __init__(self, error: BaseException) -> None:
        self.error = error


class Results:
    """The results of a map, by the positions of their inputs."""

    wants_results = True

    def __init__(self, bar: Bar | None) -> None:
        #: The tasks that it has not heard of.
        self.open: dict[int, Task] = {}
        self.first_failure: tuple[int, BaseException] | None = None
        self._bar = bar
        self._values: dict[int, object] = {}
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._awaited: int | None = None
        self._is_wanted = True

    def take(self, position: int, deadline: float | None = None, fail_early: bool = False) -> object:
        """With `fail_early`, a failure at any position is raised as soon as it is known."""
        with self._lock:
            while position not in self._values and not (fail_early and self.first_failure):
                self._awaited = position
                if not self._changed.wait(None if deadline is None else deadline - time.monotonic()):
                    raise TimeoutError
            if fail_early and self.first_failure:
                raise self.first_failure[1]
            value = self._values.pop(position)
        if isinstance(value, _Failure):
            raise value.error
        return value

    def abandon(self) -> list[Task]:
        """It keeps nothing from now on. Returns the tasks that have not ended."""
        with self._lock:
            self._is_wanted = False
            self._values.clear()
            return list(self.open.values())

    def put(self, position: int, value: object) -> None:
        with self._lock:
            self.open.pop(position, None)
            if self._is_wanted:
                self._values[position] = value
            if position == self._awaited or type(value) is _Failure:
                self._changed.notify()
        if self._bar:
            self._bar.advance()

    def put_failure(self, position: int, error: BaseException) -> None:
        self.first_failure = self.first_failure or (position, error)
        self.put(position, _Failure(error))

    def _succeed(self, task: Task, value: object) -> None:
        self.put(task.position, value)

    def _fail(self, task: Task, error: BaseException) -> None:
        self.put_failure(task.position, error)

    def _cancelled(self, task: Task) -> None:
        self.put_failure(task.position, CancelledError(f"the task for input {task.position} was cancelled"))


class Receipt:
    """Counts the tasks of one call as they are stored."""

    wants_results = False

    def __init__(self) -> None:
        self.ranges: list[range] = []
        self.failure: BaseException | None = None
        self._heard = threading.Semaphore(0)

    def wait(self, count: int) -> None:
        for _ in range(count):
            self._heard.acquire()
        if self.failure:
            raise self.failure

    def _succeed(self, task: Task, value: object) -> None:
        start = self.ranges.pop().start if self.ranges and self.ranges[-1].stop == task.index else task.index
        self.ranges.append(range(start, task.index + 1))
        self._heard.release()

    def _fail(self, task: Task, error: BaseException) -> None:
        self.failure = self.failure or error
        self._heard.release()

    def _cancelled(self, task: Task) -> None:
        self._heard.release()
