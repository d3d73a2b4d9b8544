"""A task on its way, from its caller to its result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from .._protocol import messages as m
from .._values.reference import Referent
from .packing import Packed

if TYPE_CHECKING:
    from .pipeline import Pipeline


class Receiver(Protocol):
    """Whoever has submitted some tasks. It hears once of each, in a thread of the pipeline."""

    #: If not, it hears when they are stored.
    wants_results: bool

    def _succeed(self, task: Task, value: object) -> None: ...
    def _fail(self, task: Task, error: BaseException) -> None: ...
    def _cancelled(self, task: Task) -> None: ...


class Task:
    __slots__ = ("data", "error", "index", "pipeline", "position", "receiver", "referents", "spec", "state", "value")

    def __init__(
        self, pipeline: Pipeline, receiver: Receiver, position: int, spec: m.TaskSpec | None, packed: Packed | None
    ) -> None:
        self.pipeline = pipeline
        #: None once it has heard.
        self.receiver: Receiver | None = receiver
        self.position = position
        #: All of it but its input. Many may share one.
        self.spec = spec
        self.value = packed.value if packed else None
        self.data: Sequence[str] = packed.data if packed else ()
        self.referents: Sequence[Referent] = packed.referents if packed else ()
        #: It is `queued`, `sending`, `stored` or `dropped`.
        self.state = "queued"
        self.index = -1
        #: Why it was dropped, or has failed.
        self.error: BaseException | None = None

    def take_receiver(self) -> Receiver | None:
        receiver, self.receiver, self.referents = self.receiver, None, ()
        return receiver


class TaskReferent(Referent):
    """It stands for a task that may not have its index yet."""

    _task: Task
