from __future__ import annotations

import concurrent.futures
import threading
from collections.abc import Generator
from typing import TypeVar, cast

from ._client.progress import Bar
from ._client.tasks import Task, TaskReferent
from ._protocol import messages as m

Value = TypeVar("Value")


class Future(concurrent.futures.Future[Value], TaskReferent):
    """It can be awaited. As an argument of another task, or anywhere in one, it is its result."""

    wants_results = True

    def __init__(self, bar: Bar | None) -> None:
        super().__init__()
        self._bar = bar
        self._has_started = False
        self._ending = threading.Lock()

    def __await__(self) -> Generator[object, None, Value]:
        import asyncio

        return asyncio.wrap_future(self).__await__()

    @property
    def session_id(self) -> str:
        return self._task.pipeline.session_id

    @property
    def index(self) -> int | None:
        """Its task's index in that session. It waits until the task is durable, and is None if it never will be."""
        self._task.pipeline.sender.wait_for(self._task)
        return self._task.index if self._task.state == "stored" else None

    def cancel(self) -> bool:
        """True only if its task has never started, and now never will. It asks the grid, unless the task is still here."""
        if not self.done() and not self._has_started:
            if self._task.pipeline.withdraw([self._task]):
                self._cancelled(self._task)
            else:
                self._has_started = True
        return self.cancelled()

    def stop(self) -> None:
        """Cancels its task even if it is running. A task that does not heed its signal is killed after `stop_grace`."""
        if not self.cancel() and not self.done():
            request = m.CancelTasksRequest(session_id=self.session_id, tasks=m.TaskSelector(index=self._task.index))
            self._task.pipeline.connection.call(request, m.CancelTasksResponse)
            concurrent.futures.wait([self])

    def running(self) -> bool:
        """It asks the grid, until it knows that the task has started."""
        if not self.done() and not self._has_started and self._task.state == "stored":
            request = m.ListTasksRequest(session_id=self.session_id, indexes=[self._task.index])
            [task] = self._task.pipeline.connection.call(request, m.ListTasksResponse).tasks
            self._has_started = bool(task.attempts)
        return self._has_started and not self.done()

    def _end(self) -> bool:
        """True for the first to ask."""
        is_first = self._ending.acquire(blocking=False)
        if is_first and self._bar:
            self._bar.advance()
        return is_first

    def _succeed(self, task: Task, value: object) -> None:
        if self._end():
            self.set_result(cast(Value, value))

    def _fail(self, task: Task, error: BaseException) -> None:
        if self._end():
            self.set_exception(error)

    def _cancelled(self, task: Task) -> None:
        super().cancel()
        if self._end():
            self.set_running_or_notify_cancel()
