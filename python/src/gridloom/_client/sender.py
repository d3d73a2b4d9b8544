"""
Sends a session's tasks in order, one batch at a time. A batch is whatever has gathered while the last was on its way, from
any number of callers: so a lone task goes at once, and a flood goes in large batches with no timer.
"""

from __future__ import annotations

import threading
import uuid
from collections import deque
from itertools import groupby

from .._protocol import messages as m
from .._values.reference import Reference
from .._values.value import INLINE_BYTES
from ..errors import GridloomError, TaskError
from . import blobs
from .collector import Collector
from .connection import Connection
from .shelf import Shelf
from .tasks import Task, TaskReferent

#: The first batches are small, so that engines start while the rest is still being written.
_BATCH_TASKS = {"first": 250, "most": 4000}
_BATCH_BYTES = {"inline": 2**20, "all": 6 * 2**20}
_QUEUE = {"tasks": 12_000, "bytes": 16 * 2**20}
_IDLE_SECONDS = 1


def _bytes_of(task: Task) -> int:
    return len(task.value[1]) if task.value else 0


class Sender:
    def __init__(self, connection: Connection, session_id: str, collector: Collector) -> None:
        self._connection = connection
        self._session_id = session_id
        self._collector = collector
        self.shelf = Shelf(self._add_upload)
        self._lock = threading.Lock()
        self._has_work = threading.Condition(self._lock)
        self._has_moved = threading.Condition(self._lock)
        self._queue: deque[Task] = deque()
        self._uploads: dict[str, bytes] = {}
        self._bytes = 0
        self._last: Task | None = None
        self._batch_tasks = _BATCH_TASKS["first"]
        self._thread: threading.Thread | None = None
        self._is_closing = False

    def add(self, task: Task) -> None:
        """It waits while too much is ahead."""
        with self._lock:
            while len(self._queue) >= _QUEUE["tasks"] or (self._queue and self._bytes > _QUEUE["bytes"]):
                # A callback may submit.
                if threading.current_thread() is self._thread:
                    break
                self._has_moved.wait()
            if self._thread is None:
                self._collector.start()
                self._thread = threading.Thread(target=self._run, name="gridloom-sender", daemon=True)
                self._thread.start()
            if not self._queue:
                self._has_work.notify()
            self._queue.append(task)
            self._bytes += _bytes_of(task)
            self._last = task

    def take_back(self, task: Task) -> bool:
        """True if it had not been sent, and now never is."""
        with self._lock:
            if task.state != "queued":
                return False
            task.state = "dropped"
            self._has_moved.notify_all()
            return True

    def wait_for(self, task: Task) -> None:
        """Until it is stored, or never will be."""
        with self._lock:
            self._has_moved.wait_for(lambda: task.state in ("stored", "dropped"))

    def drain(self) -> None:
        with self._lock:
            last = self._last
            self._has_moved.wait_for(lambda: last is None or last.state == "stored" or self._last is None)

    def close(self) -> None:
        """Its threads end as soon as they have nothing to do, and start again if they are given more."""
        with self._lock:
            self._is_closing, thread = True, self._thread
            self._has_work.notify()
        if thread and thread is not threading.current_thread() and not self._collector.is_waiting:
            thread.join()

    def _add_upload(self, digest: str, data: bytes) -> None:
        with self._lock:
            self._uploads[digest] = data
            self._bytes += len(data)

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._queue:
                    self._last = None
                    self._has_moved.notify_all()
                    if not self._is_closing or self._collector.is_waiting:
                        self._has_work.wait(_IDLE_SECONDS)
                if not self._queue and not self._collector.is_waiting:
                    self._collector.stop()
                    self._thread = None
                    return
                batch = self._take_batch()
                uploads, self._uploads = self._uploads, {}
                self._bytes -= sum(map(len, uploads.values()))
                self._has_moved.notify_all()
            if batch or uploads:
                self._send(batch, uploads)
            else:
                self._collector.look_for_stall()
            del batch, uploads

    def _take_batch(self) -> list[Task]:
        batch: list[Task] = []
        inline = total = 0
        while self._queue and len(batch) < self._batch_tasks:
            task = self._queue[0]
            # A reference needs the index of its task.
            waits = task.referents and any(
                isinstance(each, TaskReferent) and each._task.state == "sending" for each in task.referents
            )
            if batch and (waits or inline >= _BATCH_BYTES["inline"] or total >= _BATCH_BYTES["all"]):
                break
            size = _bytes_of(self._queue.popleft())
            self._bytes -= size
            if task.state == "queued":
                task.state = "sending"
                batch.append(task)
                total += size
                inline += (size if size <= INLINE_BYTES else 0) + (task.spec.ByteSize() if task.spec else 0)
                inline += 80 + 70 * len(task.data) + 40 * len(task.referents)
        if len(batch) == self._batch_tasks:
            self._batch_tasks = min(2 * self._batch_tasks, _BATCH_TASKS["most"])
        return batch

    def _send(self, batch: list[Task], uploads: dict[str, bytes]) -> None:
        try:
            blobs.put_missing(self._connection, uploads)
            self._store([task for task in batch if not task.referents or self._resolve(task)])
        except Exception as error:
            self.shelf.forget()
            self._drop([task for task in batch if task.state == "sending"], error)

    def _resolve(self, task: Task) -> bool:
        """False if a task that it refers to was never stored. It has then failed as that one did."""
        for referent in task.referents:
            if isinstance(referent, TaskReferent):
                other = referent._task
                other.pipeline.sender.wait_for(other)
                if other.state == "dropped":
                    self._drop([task], other.error or TaskError("a future among its arguments was cancelled"))
                    return False
        self._connection.require("references")
        return True

    def _store(self, batch: list[Task]) -> None:
        if not batch:
            return
        large = [task.value[1] for task in batch if task.value and len(task.value[1]) > INLINE_BYTES]
        hashes = iter(blobs.put_all(self._connection, large))
        request = m.SubmitTasksRequest(session_id=self._session_id, key=str(uuid.uuid4()))
        for task in batch:
            spec = request.tasks.add()
            if task.spec is not None:
                spec.CopyFrom(task.spec)
            if task.value:
                blobs.fill(spec.input, task.value, next(hashes) if len(task.value[1]) > INLINE_BYTES else None)
            if task.data:
                spec.data.extend(task.data)
            for referent in task.referents:
                if isinstance(referent, TaskReferent):
                    referent = Reference(referent._task.pipeline.session_id, referent._task.index)
                assert isinstance(referent, Reference)
                spec.references.append(m.Reference(session_id=referent.session, index=referent.index))
        try:
            with self._collector.sending():
                response = self._connection.call(request, m.SubmitTasksResponse)
                for index, task in enumerate(batch, response.first_index):
                    task.index, task.value, task.spec, task.data = index, None, None, ()
                stored_only = self._collector.expect(batch, response.after_sequence)
        except GridloomError as error:
            # One caller's bad task must not fail the others who happened to share its batch.
            parts = [list(part) for _, part in groupby(batch, lambda task: id(task.receiver))]
            if error.code != "invalid" or len(parts) == 1:
                return self._drop(batch, error)
            for part in parts:
                self._store(part)
            return
        with self._lock:
            for task in batch:
                task.state = "stored"
            self._has_moved.notify_all()
        for task in stored_only:
            if receiver := task.take_receiver():
                receiver._succeed(task, None)

    def _drop(self, tasks: list[Task], error: BaseException) -> None:
        with self._lock:
            for task in tasks:
                task.state, task.error, task.value = "dropped", error, None
            self._has_moved.notify_all()
        for task in tasks:
            if receiver := task.take_receiver():
                receiver._fail(task, error)
