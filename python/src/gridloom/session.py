from __future__ import annotations

import os
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Generic, TypeVar, cast

from ._client import blobs, checks, output, output_files
from ._client.collector import outcome_of, result_batches
from ._client.commands import command_tasks
from ._client.connection import Connection
from ._client.input_files import InputFiles
from ._client.needs import describe_tasks
from ._client.opening import PYTHON
from ._client.options import VALUES
from ._client.packing import Packed, Packer, pack_portable
from ._client.pipeline import Pipeline
from ._client.progress import Bar
from ._client.receivers import Receipt, Results
from ._client.tasks import Task
from ._protocol import messages as m
from ._values import value as values
from ._values.portable import encode_portable
from ._values.reference import Reference
from .errors import GridloomError, Invalid
from .statuses import Explanation, Fetched, OutputFile, Reason, SessionStatus, Submitted, TaskResult, TaskStatus

Output = TypeVar("Output", covariant=True)
_WATCH_TASK_SECONDS = 0.25


def _selector(task: int | str | None) -> m.TaskSelector | None:
    if task is None:
        return None
    return m.TaskSelector(name=task) if isinstance(task, str) else m.TaskSelector(index=checks.whole(task, "a task"))


class Session(Generic[Output]):
    """What `grid.open_session` and `grid.session` give. A task is named by its index or its name. Leaving its `with` closes it."""

    def __init__(self, connection: Connection, id: str, opened: m.Session | None, patience: float | None) -> None:
        self.id = id
        self._connection = connection
        self._opened = opened
        self._pipeline = Pipeline(connection, id, patience)

    def __repr__(self) -> str:
        return f"<gridloom.Session {self.id}>"

    def __enter__(self) -> Session[Output]:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def map(self, inputs: Iterable[object], *, progress: bool = False, **options: object) -> list[Output]:
        """Runs a task for each input, and gives their values in the same order. It raises what the first to fail raised."""
        bar = Bar(self._terms.name or None) if progress else None
        results, count = Results(bar), 0
        try:
            for spec, packed in self._function_tasks(inputs, options, "map"):
                if results.first_failure:
                    break
                task = results.open[count] = Task(self._pipeline, results, count, spec, packed)
                if bar:
                    bar.grow()
                self._pipeline.sender.add(task)
                count += 1
            return [cast(Output, results.take(position, fail_early=True)) for position in range(count)]
        finally:
            results.abandon()
            if bar:
                bar.close()

    def submit(self, inputs: Iterable[object], **options: object) -> Submitted:
        """Adds a task for each input, and returns once all are durable. A generator is read only as fast as they are stored."""
        return self._store(self._function_tasks(inputs, options, "submit"))

    def result_of(self, index: int) -> Reference:
        """Stands for a task's result. A task of any session with it in its input waits for that task, and sees the value."""
        return Reference(self.id, index)

    def submit_commands(self, commands: Iterable[str | Mapping[str, object]]) -> Submitted:
        """Adds commands, each a command line or a task of a session file. They run in this process's directory."""
        if isinstance(commands, (str, Mapping)):
            raise Invalid("submit_commands takes a list of commands, or another iterable")
        files, home = InputFiles(self._connection), self._terms.cwd
        made: Iterable[Iterator[m.TaskSpec]]
        made = (command_tasks(given, home, files, f"commands[{at}]") for at, given in enumerate(commands))
        # Of a list, none is stored unless all are sound.
        specs = chain.from_iterable(list(made) if isinstance(commands, (list, tuple)) else made)
        return self._store((self._with_features(spec), None) for spec in specs)

    def barrier(self, *, check: bool = False, name: str | None = None) -> Submitted:
        """Holds all later tasks until all earlier ones have ended. With `check`, a failure among those cancels the rest."""
        return self.submit_commands([{"barrier": "check" if check else True, "name": name}])

    def append_state(self, value: object) -> None:
        """Has each host call the session's `update` before any task that is submitted from now on."""
        self._update_state(value, False)

    def set_state(self, value: object) -> None:
        """The same, in place of all earlier updates: a host that has missed those skips them."""
        self._update_state(value, True)

    def close(self) -> None:
        """Says that no more tasks will come, after any that are on their way."""
        self._pipeline.sender.drain()
        self._connection.call(m.CloseSessionRequest(session_id=self.id), m.CloseSessionResponse)
        self._pipeline.sender.close()

    def results(self, *, after: int = 0) -> Iterator[TaskResult]:
        """Each result once, from the first and as they finish. It ends when the session is closed and all have."""
        given = bytearray()
        for results in result_batches(self._connection, self.id, checks.whole(after, "after", most=2**63)):
            encoded = blobs.values_of(self._connection, [result.value for result in results])
            for result, content in zip(results, encoded, strict=True):
                state = m.enum_name("TaskState", result.state)
                value, exception = outcome_of(self.id, result, content)
                if exception is not None and state == "succeeded":
                    raise exception
                byte, bit = divmod(result.index, 8)
                given.extend(bytes(max(0, byte + 1 - len(given))))
                replaces, given[byte] = bool(given[byte] >> bit & 1), given[byte] | 1 << bit
                exit_code = result.exit_code if result.HasField("exit_code") else None
                error = result.error or None
                yield TaskResult(result.index, result.sequence, state, value, error, exception, exit_code, replaces)

    def status(self) -> SessionStatus:
        return SessionStatus._of(self._read())

    def watch(self) -> Iterator[SessionStatus]:
        """Its status now and as it changes, at most ten times a second, until it has ended."""
        for response in self._connection.stream(
            lambda: m.WatchSessionRequest(session_id=self.id), m.WatchSessionResponse
        ):
            yield SessionStatus._of(response.session)

    def wait(self) -> SessionStatus:
        """Returns when it has ended, for which it must have been closed or cancelled, or is in error-wait."""
        ended = (status for status in self.watch() if status.ended_at or status.state == "error-wait")
        return next(ended, None) or self.status()

    def tasks(self) -> Iterator[TaskStatus]:
        """By index, with their attempts."""
        request = m.ListTasksRequest(session_id=self.id, limit=1000)
        while True:
            page = self._connection.call(request, m.ListTasksResponse)
            yield from map(TaskStatus._of, page.tasks)
            if not page.next_cursor:
                return
            request.cursor = page.next_cursor

    def watch_task(self, task: int | str) -> Iterator[TaskStatus]:
        """One task now and as its progress or its posted result changes, until it has ended. It may miss some."""
        last = None
        while last is None or not last.HasField("result"):
            time.sleep(_WATCH_TASK_SECONDS if last else 0)
            if (found := self._find(task, with_values=True)) != last:
                payload = found.result.value if found.HasField("result") else found.posted
                yield TaskStatus._of(last := found, values.decode(blobs.value_of(self._connection, payload)))

    def logs(self, task: int | str) -> str:
        """What a task has written to stdout and stderr so far, in all its attempts."""
        index = self._find(task).index
        written = output.chunks(self._connection, self.id, index, index, False)
        return b"".join(chunk.data for chunk in written).decode(errors="replace")

    def outputs(self, task: int | str | None = None) -> Iterator[OutputFile]:
        """The files that a task has given, or else all. They come by task and path."""
        return output_files.output_files(self._connection, self.id, _selector(task))

    def stream_output(self, task: int | str, path: str) -> Iterator[bytes]:
        """The bytes of a file that a task has given. It raises after the last piece if they are not what was stored."""
        found = [file for file in self.outputs(task) if file.path == path]
        if not found:
            raise GridloomError(f"task {task!r} has given no file {path!r}", "not-found")
        if len(found) > 1:
            raise Invalid(f"tasks {found[0].task} and {found[1].task} both give {path!r}; give an index")
        return blobs.read(self._connection, found[0].hash)

    def read_output(self, task: int | str, path: str) -> bytes:
        return b"".join(self.stream_output(task, path))

    def fetch(self, task: int | str | None = None, *, to: str | os.PathLike[str] = ".") -> Fetched:
        """Saves the files that have been given so far."""
        return output_files.fetch(self._connection, self.outputs(task), os.fspath(to))

    def migrate(self, task: int | str | None = None) -> int:
        """Moves a running task, or else all, to other engines. Each goes on from its checkpoint. Returns how many."""
        request = m.MigrateTasksRequest(session_id=self.id, tasks=_selector(task))
        return self._connection.call(request, m.MigrateTasksResponse).count

    def cancel(self) -> SessionStatus:
        """Cancels all that has not ended, and closes the session."""
        request = m.CancelSessionRequest(session_id=self.id)
        return SessionStatus._of(self._connection.call(request, m.CancelSessionResponse).session)

    def cancel_task(self, task: int | str) -> None:
        """Cancels it even if it is running."""
        self._connection.call(m.CancelTasksRequest(session_id=self.id, tasks=_selector(task)), m.CancelTasksResponse)

    def retry(self, task: int | str | None = None) -> SessionStatus:
        """Runs a task again, or else all that have failed, even in a session that has ended."""
        request = m.RetryTasksRequest(session_id=self.id, tasks=_selector(task))
        return SessionStatus._of(self._connection.call(request, m.RetryTasksResponse).session)

    def skip(self, task: int | str) -> SessionStatus:
        """Goes on without it, unless it has succeeded."""
        request = m.SkipTasksRequest(session_id=self.id, tasks=_selector(task))
        return SessionStatus._of(self._connection.call(request, m.SkipTasksResponse).session)

    def delete(self) -> None:
        """Cancels the session if need be, and deletes it with its results and output."""
        self._connection.call(m.DeleteSessionRequest(session_id=self.id), m.DeleteSessionResponse)

    def pause(self) -> SessionStatus:
        """Starts no new task until `resume`, and suspends running commands. Running functions go on."""
        return self._update(m.UpdateSessionRequest(session_id=self.id, paused=True))

    def resume(self) -> SessionStatus:
        return self._update(m.UpdateSessionRequest(session_id=self.id, paused=False))

    def set_priority(self, priority: int) -> SessionStatus:
        """From 0, which suspends the session, to 10."""
        return self._update(
            m.UpdateSessionRequest(session_id=self.id, priority=checks.whole(priority, "priority", 0, 10))
        )

    def explain(self, task: int | str | None = None) -> Explanation:
        """Why the session or one task waits, or why a task ran where it did."""
        answer = self._connection.call(m.ExplainRequest(session_id=self.id, task=_selector(task)), m.ExplainResponse)
        return Explanation(answer.summary, [Reason(each.kind, each.engines, each.text) for each in answer.reasons])

    @property
    def _terms(self) -> m.Session:
        """What was fixed when it opened."""
        self._opened = self._opened or self._read()
        return self._opened

    @property
    def _takes_pickles(self) -> bool:
        """A pickle of code is for one version of Python."""
        return self._terms.python == PYTHON and self._terms.values == VALUES["whole"]

    def _read(self) -> m.Session:
        return self._connection.call(m.GetSessionRequest(session_id=self.id), m.GetSessionResponse).session

    def _update(self, request: m.UpdateSessionRequest) -> SessionStatus:
        return SessionStatus._of(self._connection.call(request, m.UpdateSessionResponse).session)

    def _find(self, task: int | str, with_values: bool = False) -> m.Task:
        request = m.ListTasksRequest(session_id=self.id, limit=2, tasks=_selector(task), with_values=with_values)
        found = self._connection.call(request, m.ListTasksResponse).tasks
        if len(found) > 1:
            raise Invalid(f"several tasks are named {task!r}; give an index")
        return found[0]

    def _with_features(self, spec: m.TaskSpec) -> m.TaskSpec:
        if spec.command.HasField("files"):
            self._connection.require("files")
        return spec

    def _function_tasks(
        self, inputs: Iterable[object], options: Mapping[str, object], call: str
    ) -> Iterator[tuple[m.TaskSpec | None, Packed]]:
        describe = describe_tasks(options, call)
        packer = Packer(self._pipeline.sender.shelf, False, isinstance(inputs, (list, tuple)))
        takes_pickles, takes_cbor = self._takes_pickles, self._terms.values == VALUES["whole"]
        for at, input in enumerate(inputs):
            if takes_pickles:
                packed = packer.pack(input, values.PICKLE, lambda: _parts_of(input, f"input {at}"))  # noqa: B023
            else:
                packed = pack_portable(input, f"input {at}", takes_cbor)
            yield describe(input, at), packed

    def _store(self, tasks: Iterable[tuple[m.TaskSpec | None, Packed | None]]) -> Submitted:
        receipt, count = Receipt(), 0
        try:
            for spec, packed in tasks:
                if receipt.failure:
                    break
                self._pipeline.sender.add(Task(self._pipeline, receipt, count, spec, packed))
                count += 1
        finally:
            receipt.wait(count)
        return Submitted(count, receipt.ranges)

    def _update_state(self, value: object, replace: bool) -> None:
        if self._takes_pickles:
            encoded = values.encode(value, "the update", code=lambda _: None)
        else:
            encoded = encode_portable(value, "the update", None, self._terms.values == VALUES["whole"])
        self._pipeline.sender.drain()
        payload = blobs.shipped(self._connection, encoded)
        request = m.UpdateStateRequest(session_id=self.id, value=payload, replace=replace, key=str(uuid.uuid4()))
        self._connection.call(request, m.UpdateStateResponse)


def _parts_of(input: object, name: str) -> Iterable[tuple[str, object]]:
    """A short tuple or dict is how several arguments are given, of which one may be large and shared."""
    if type(input) is tuple and len(input) <= 16:
        return [(f"{name}[{at}]", item) for at, item in enumerate(input)]
    if type(input) is dict and len(input) <= 16:
        return [(f"{name}[{key!r}]", item) for key, item in input.items()]
    return [(name, input)]
