"""All that carries one session's tasks and brings their results back."""

from __future__ import annotations

from collections.abc import Iterable

from .._protocol import messages as m
from .collector import Collector
from .connection import Connection
from .sender import Sender
from .stall import StallWatch
from .tasks import Task

_WITHDRAWN_AT_ONCE = 1000


class Pipeline:
    def __init__(self, connection: Connection, session_id: str, interpreter_patience: float | None) -> None:
        self.connection = connection
        self.session_id = session_id
        self.collector = Collector(connection, session_id, StallWatch(connection, session_id, interpreter_patience))
        self.sender = Sender(connection, session_id, self.collector)

    def withdraw(self, tasks: Iterable[Task]) -> list[Task]:
        """Cancels those that have never started, and returns them. Their receivers may or may not have heard."""
        withdrawn: list[Task] = []
        sent: dict[int, Task] = {}
        others: list[Task] = []
        for task in tasks:
            (withdrawn if self.sender.take_back(task) else others).append(task)
        for task in withdrawn:
            if receiver := task.take_receiver():
                receiver._cancelled(task)
        for task in others:
            self.sender.wait_for(task)
            if task.state == "stored":
                sent[task.index] = task
        # The last are the furthest from starting, and the first must not make way for them.
        indexes = sorted(sent, reverse=True)
        for at in range(0, len(indexes), _WITHDRAWN_AT_ONCE):
            request = m.WithdrawTasksRequest(session_id=self.session_id, indexes=indexes[at : at + _WITHDRAWN_AT_ONCE])
            withdrawn += (sent[index] for index in self.connection.call(request, m.WithdrawTasksResponse).indexes)
        return withdrawn
