"""Hands each result to whoever submitted its task, from one stream that is open only while someone waits."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from .._protocol import messages as m
from .._values.raised import revive
from .._values.value import Value, decode
from ..errors import GridloomError, TaskError
from . import blobs
from .connection import Connection, Stop
from .stall import StallWatch
from .tasks import Task, TaskReferent

_STATES = m.enum_numbers("TaskState")
_SUCCEEDED, _FAILED, _CANCELLED = _STATES["succeeded"], _STATES["failed"], _STATES["cancelled"]


def result_batches(
    connection: Connection, session_id: str, after: int, stop: Stop | None = None
) -> Iterator[Sequence[m.Result]]:
    """Each result once, across any number of reconnections."""

    def request() -> m.StreamResultsRequest:
        return m.StreamResultsRequest(session_id=session_id, after_sequence=after)

    for response in connection.stream(request, m.StreamResultsResponse, stop):
        if results := list(response.results):
            after = results[-1].sequence
            yield results


def outcome_of(session_id: str, result: m.Result, value: Value | GridloomError) -> tuple[object, BaseException | None]:
    """Its value, or what its task raised, or why there is neither."""
    if result.state == _FAILED:
        return None, revive(result.thrown, result.error, session_id, result.index)
    try:
        if isinstance(value, GridloomError):
            raise value
        return decode(value), None
    except Exception as cause:
        words = f"the result of task {result.index} of session {session_id} cannot be read here: {cause!r}"
        error = TaskError(words, session_id, result.index)
        error.__cause__ = cause
        return None, error


class Collector:
    def __init__(self, connection: Connection, session_id: str, stall: StallWatch) -> None:
        self._connection = connection
        self._session_id = session_id
        self._stall = stall
        #: Makes the error for tasks that fail because the session as a whole has.
        self.on_given_up: Callable[[str], BaseException] = lambda cause: TaskError(cause, session_id)
        #: Hears the indexes of tasks that have ended, before their callers do.
        self.on_ended: Callable[[list[int]], None] | None = None
        self._changed = threading.Condition()
        self._pending: dict[int, Task] = {}
        #: Tasks that have left `_pending`, and whose callers are still to hear.
        self._handing = 0
        self._after: int | None = None
        self._answered = threading.Event()
        self._answered.set()
        self._stop = Stop()

    @property
    def is_waiting(self) -> bool:
        return bool(self._pending)

    def start(self) -> None:
        with self._changed:
            self._stop, self._after = Stop(), None
        threading.Thread(target=self._run, args=(self._stop,), name="gridloom-collector", daemon=True).start()

    def stop(self) -> None:
        with self._changed:
            self._stop.set()
            self._changed.notify_all()

    @contextmanager
    def sending(self) -> Iterator[None]:
        """A quick task's result can overtake the answer that says which indexes its batch got."""
        answered = self._answered = threading.Event()
        try:
            yield
        finally:
            answered.set()

    def expect(self, tasks: list[Task], after_sequence: int) -> list[Task]:
        """Returns those whose results nobody wants."""
        others: list[Task] = []
        with self._changed:
            for task in tasks:
                if task.receiver and task.receiver.wants_results:
                    self._pending[task.index] = task
                else:
                    others.append(task)
            if self._after is None and self._pending:
                self._after = after_sequence
                self._changed.notify_all()
        return others

    def waiting(self) -> list[Task]:
        with self._changed:
            return list(self._pending.values())

    def wait(self) -> None:
        """Until every caller has heard."""
        with self._changed:
            self._changed.wait_for(lambda: not self._pending and not self._handing)

    def look_for_stall(self) -> None:
        if cause := self._stall.look():
            self._fail_all(partial(self.on_given_up, cause), keep_stream=True)

    def _run(self, stop: Stop) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: stop.is_set or self._after is not None)
                after = self._after
            if stop.is_set or after is None:
                return
            cause: BaseException = GridloomError(f"session {self._session_id} has ended", "conflict")
            try:
                for results in result_batches(self._connection, self._session_id, after, stop):
                    self._distribute(results)
            except GridloomError as error:
                cause = GridloomError(f"{error} (session {self._session_id} may still have the results)", error.code)
            except BaseException as error:
                cause = error
            if stop.is_set:
                return
            self._answered.wait()
            self._fail_all(cause, keep_stream=False)

    def _fail_all(self, cause: BaseException | Callable[[], BaseException], keep_stream: bool) -> None:
        """What gives the error may cancel the session, so it is called once those results can reach no task."""
        with self._changed:
            tasks, self._pending = list(self._pending.values()), {}
            self._after = self._after if keep_stream else None
            self._handing += 1
        with self._handing_over():
            error = cause if isinstance(cause, BaseException) else cause()
            for task in tasks:
                self._fail(task, error)

    @contextmanager
    def _handing_over(self) -> Iterator[None]:
        try:
            yield
        finally:
            with self._changed:
                self._handing -= 1
                self._changed.notify_all()

    def _distribute(self, results: Sequence[m.Result]) -> None:
        self._stall.end()
        if any(result.index not in self._pending for result in results):
            self._answered.wait()
        with self._changed:
            own = [result for result in results if result.index in self._pending]
            self._handing += 1
        with self._handing_over():
            if self.on_ended:
                self.on_ended([result.index for result in own])
            given_up = self._given_up(own)
            values = blobs.values_of(self._connection, [result.value for result in own])
            for result, value in zip(own, values, strict=True):
                if task := self._pending.pop(result.index, None):
                    self._hand(task, result, value, given_up)

    def _hand(self, task: Task, result: m.Result, encoded: Value | GridloomError, given_up: str) -> None:
        value, error = outcome_of(self._session_id, result, encoded)
        if error is not None:
            is_own = result.HasField("thrown") or result.state == _SUCCEEDED
            if not is_own and given_up and result.error == given_up:
                error = self.on_given_up(given_up)
            elif not is_own and "depend" in result.error:
                awaited = (each._task.error for each in task.referents if isinstance(each, TaskReferent))
                error = next((cause for cause in awaited if cause is not None), error)
            return self._fail(task, error)
        if result.state not in (_SUCCEEDED, _CANCELLED):
            words = f"task {task.index} of session {self._session_id} was {m.enum_name('TaskState', result.state)}"
            return self._fail(task, TaskError(words, self._session_id, task.index))
        if receiver := task.take_receiver():
            receiver._succeed(task, value) if result.state == _SUCCEEDED else receiver._cancelled(task)

    def _fail(self, task: Task, error: BaseException) -> None:
        task.error = error
        if receiver := task.take_receiver():
            receiver._fail(task, error)

    def _given_up(self, results: list[m.Result]) -> str:
        if not any(result.state == _FAILED and not result.HasField("thrown") for result in results):
            return ""
        return self._connection.call(
            m.GetSessionRequest(session_id=self._session_id), m.GetSessionResponse
        ).session.error
