"""What the author of a task sees."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal, overload

from .._values.reference import Reference
from .._values.value import DATA_PREFIX, INLINE_BYTES, Value
from ..errors import GridloomError
from . import wire
from .subtasks import SubtaskBatch, in_batches

if TYPE_CHECKING:
    from .port import Port

_NEWS_SECONDS = 0.25
CHECKPOINT_BYTES = 64 * 2**20


class DataElement:
    """A large input that lies on the engine's disk. Read its `path`, and do not change it, until the task ends."""

    def __init__(self, file: wire.File) -> None:
        self.id = DATA_PREFIX + file["hash"]
        self.length = file["length"]
        self.path = Path(file["path"])

    def open(self) -> BinaryIO:
        return self.path.open("rb")

    def read(self) -> bytes:
        return self.path.read_bytes()


class Context:
    """`gridloom.context()` gives the running task's. In a setup, only `data`, `log` and `engine` are of use."""

    #: The function of a task that brought its own.
    _function: object = None
    _progress: float | None = None
    _posted: Value = None
    _posted_is_news = False
    _batches = 0
    _unsent: tuple[SubtaskBatch, ...] = ()
    _timer: threading.Timer | None = None
    _told_ms = -math.inf
    _ended = False

    def __init__(self, port: Port, signal: threading.Event, index: int, attempt: int) -> None:
        self._port = port
        #: Set when the task is cancelled, moved, preempted or out of time. It is killed `stop_grace` later.
        self.signal = signal
        self.index = index
        #: Counted from 1.
        self.attempt = attempt

    @property
    def session(self) -> str:
        return self._port.session

    @property
    def engine(self) -> str:
        return self._port.engine

    @property
    def environment(self) -> object:
        """What the session's `setup` returned."""
        return self._port.environment

    def log(self, text: object) -> None:
        print(text)

    def data(self, id: str) -> DataElement:
        """Opens a data element that the task's input names, or one of the session's by its name."""
        file = self._port.files.get(id.removeprefix(DATA_PREFIX))
        if file is None:
            raise KeyError(f"the data element {id[:100]} is named in neither the task's input nor its session")
        return DataElement(file)

    def progress(self, value: float) -> None:
        """Says how far the task has come, as any number from 0 that does not fall. It is cheap enough for an inner loop."""
        if not 0 <= value < math.inf:
            raise ValueError(f"progress must be a number from 0, not {value}")
        if value < (self._progress or 0):
            raise ValueError(f"progress fell from {self._progress} to {value}")
        self._progress = float(value)
        self._tell_soon()

    def post_result(self, value: object) -> None:
        """Replaces the task's interim result. If the task returns None, the last one is final."""
        self._posted = self._port.encode(value, "the posted result")
        self._posted_is_news = True
        self._tell_soon()

    def checkpoint(self, input: object, entry: Callable[..., object] | None = None) -> None:
        """Makes later attempts call the task's function, or `entry`, with this one argument. It returns once that is durable."""
        self._check_running()
        function = entry or self._function
        value = self._port.encode_input(function, input, "the checkpoint", None)
        if self._posted and len(self._posted[1]) > CHECKPOINT_BYTES:
            raise ValueError("the posted result is over the limit of 64 MiB for a checkpoint")
        self._send_subtasks()
        saved = {"entry": "", "progress": self._progress, "batches": self._batches}
        self._port.call(
            lambda attach: {
                "kind": "save",
                "index": self.index,
                "saved": {**saved, "input": attach(value), "posted": attach(self._posted)},
            }
        )
        self._function = function

    @overload
    def submit(
        self, inputs: Iterable[object], *, function: Callable[..., object] | None = None, wait: Literal[True] = True
    ) -> list[int]: ...
    @overload
    def submit(
        self, inputs: Iterable[object], *, function: Callable[..., object] | None = None, wait: Literal[False]
    ) -> None: ...
    def submit(
        self, inputs: Iterable[object], *, function: Callable[..., object] | None = None, wait: bool = True
    ) -> list[int] | None:
        """
        Adds tasks that call this task's function, or another, and gives their indexes. A later attempt that makes the
        same calls adds none twice. With `wait=False` they travel with this task's result, which is far quicker.
        """
        self._check_running()
        batches = in_batches(self._port, function or self._function, inputs, self._batches)
        self._batches += len(batches)
        if wait:
            self._send_subtasks()
            return [index for batch in batches for index in batch.send(self._port, self.index)]
        self._unsent += tuple(batches)
        return None

    def result_of(self, index: int) -> Reference:
        """Stands for the result of a task of this session. A task that returns it frees its slot, and ends as that one does."""
        return Reference(self.session, index)

    def _check_running(self) -> None:
        if self._ended or self.index < 0:
            raise GridloomError("this needs a task that is running", "conflict")

    def _send_subtasks(self) -> None:
        unsent, self._unsent = self._unsent, ()
        for batch in unsent:
            batch.send(self._port, self.index)

    def _tell_soon(self) -> None:
        if self._timer or self._ended or self.index < 0:
            return
        left = _NEWS_SECONDS - (wire.now_ms() - self._told_ms) / 1000
        if left <= 0:
            return self._tell()
        timer = self._timer = threading.Timer(left, self._tell)
        timer.daemon = True
        timer.start()

    def _tell(self) -> None:
        self._timer, self._told_ms = None, wire.now_ms()
        is_news, self._posted_is_news = self._posted_is_news, False
        posted = self._posted if is_news and self._posted and len(self._posted[1]) <= INLINE_BYTES else None
        news = {"progress": self._progress}
        wire.send(lambda attach: {"kind": "news", "index": self.index, "news": {**news, "posted": attach(posted)}})

    def _end(self) -> None:
        self._ended = True
        if timer := self._timer:
            timer.cancel()
            self._tell()


class Running:
    context: Context | None = None


def context() -> Context:
    """The context of the task that this process is running."""
    if Running.context is None:
        raise GridloomError("gridloom.context() is for a task or a setup that an engine is running", "conflict")
    return Running.context
