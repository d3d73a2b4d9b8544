"""What the grid tells of its sessions, tasks, engines and libraries. The fields are the TypeScript SDK's, in snake case."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timezone

from ._protocol import messages as m


def _time(stamp: m.Timestamp) -> datetime | None:
    return datetime.fromtimestamp(stamp.seconds + stamp.nanos / 1e9, timezone.utc) if stamp.seconds else None


@dataclass(frozen=True)
class Counts:
    total: int
    waiting: int
    running: int
    succeeded: int
    failed: int
    cancelled: int
    skipped: int


@dataclass(frozen=True)
class SessionStatus:
    id: str
    name: str | None
    owner: str
    pool: str
    state: str
    priority: int
    counts: Counts
    closed: bool
    created_at: datetime | None
    ended_at: datetime | None
    error: str | None
    warning: str | None
    libraries: list[str]
    #: Why it is in error-wait.
    blocked: str | None
    labels: dict[str, str]

    @classmethod
    def _of(cls, session: m.Session) -> SessionStatus:
        return cls(
            id=session.id,
            name=session.name or None,
            owner=session.owner,
            pool=session.pool,
            state=m.enum_name("SessionState", session.state),
            priority=session.priority,
            counts=Counts(*(getattr(session.counts, name) for name in Counts.__annotations__)),
            closed=session.closed,
            created_at=_time(session.created_at),
            ended_at=_time(session.ended_at),
            error=session.error or None,
            warning=session.warning or None,
            libraries=list(session.libraries),
            blocked=session.blocked or None,
            labels=dict(session.labels),
        )


@dataclass(frozen=True)
class AttemptStatus:
    number: int
    engine: str
    outcome: str
    started_at: datetime | None
    ended_at: datetime | None
    exit_code: int | None
    error: str | None
    cpu_ms: float | None
    peak_memory_bytes: int | None

    @classmethod
    def _of(cls, attempt: m.Attempt) -> AttemptStatus:
        usage = attempt.usage
        return cls(
            number=attempt.number,
            engine=attempt.engine,
            outcome=m.enum_name("Outcome", attempt.outcome) if attempt.outcome else "running",
            started_at=_time(attempt.started_at),
            ended_at=_time(attempt.ended_at),
            exit_code=attempt.exit_code if attempt.HasField("exit_code") else None,
            error=attempt.error or None,
            cpu_ms=usage.cpu_ms if usage.HasField("cpu_ms") else None,
            peak_memory_bytes=usage.peak_memory_bytes if usage.HasField("peak_memory_bytes") else None,
        )


@dataclass(frozen=True)
class TaskStatus:
    index: int
    name: str | None
    state: str
    exit_code: int | None
    #: The highest that the task has reported, and at least 1 once it has succeeded.
    progress: float | None
    error: str | None
    command: str | list[str] | None
    barrier: bool
    after: list[range]
    path: list[str]
    labels: dict[str, str]
    attempts: list[AttemptStatus]
    #: Only `watch_task` gives it: its final value, or else the last that it posted.
    value: object = None

    @classmethod
    def _of(cls, task: m.Task, value: object = None) -> TaskStatus:
        state = m.enum_name("TaskState", task.state)
        return cls(
            index=task.index,
            name=task.name or None,
            state=state,
            exit_code=task.result.exit_code if task.result.HasField("exit_code") else None,
            progress=max(1, task.progress)
            if state == "succeeded"
            else task.progress
            if task.HasField("progress")
            else None,
            error=task.result.error or None,
            command=list(task.command.argv) or task.command.run or None,
            barrier=task.HasField("barrier"),
            after=[range(run.first, run.last + 1) for run in task.after],
            path=list(task.path),
            labels=dict(task.labels),
            attempts=[AttemptStatus._of(attempt) for attempt in task.attempts],
            value=value,
        )


@dataclass(frozen=True)
class TaskResult:
    index: int
    #: Its place among the session's results. Give it to `results(after=...)` to go on from here.
    sequence: int
    #: `succeeded`, `failed`, `cancelled` or `skipped`.
    state: str
    value: object
    #: Why it failed, as text with its traceback; and as what it raised, or else a `TaskError`.
    error: str | None
    exception: BaseException | None
    exit_code: int | None
    #: Whether this iteration has given an earlier result of the task, which a retry or a skip has taken back.
    replaces: bool


@dataclass(frozen=True)
class Submitted:
    count: int
    #: The indexes that the tasks got, in order. There is one range unless others submitted at the same time.
    ranges: list[range]


@dataclass(frozen=True)
class EngineStatus:
    name: str
    pool: str
    state: str
    slots: int
    running: int
    properties: dict[str, str | float | bool]
    tier: str | None
    broker: str
    changed_at: datetime | None

    @classmethod
    def _of(cls, engine: m.Engine) -> EngineStatus:
        kinds = {name: value.WhichOneof("kind") for name, value in engine.properties.items()}
        return cls(
            name=engine.name,
            pool=engine.pool,
            state=m.enum_name("EngineState", engine.state),
            slots=engine.slots,
            running=engine.running,
            properties={name: getattr(engine.properties[name], kind) for name, kind in kinds.items() if kind},
            tier=engine.tier or None,
            broker=engine.broker,
            changed_at=_time(engine.changed_at),
        )


@dataclass(frozen=True)
class LibraryStatus:
    name: str
    version: str
    hash: str
    dependencies: list[str]
    main: str | None
    bytes: int
    owner: str
    created_at: datetime | None

    @classmethod
    def _of(cls, library: m.Library) -> LibraryStatus:
        return cls(
            name=library.name,
            version=library.version,
            hash=library.hash,
            dependencies=list(library.dependencies),
            main=library.main or None,
            bytes=library.bytes,
            owner=library.owner,
            created_at=_time(library.created_at),
        )


@dataclass(frozen=True)
class Reason:
    kind: str
    #: How many engines it applies to, or 0 if it is not about engines.
    engines: int
    text: str


@dataclass(frozen=True)
class Explanation:
    summary: str
    reasons: list[Reason]

    def __str__(self) -> str:
        return self.summary


@dataclass(frozen=True)
class OutputFile:
    task: int
    path: str
    bytes: int
    hash: str
    executable: bool


@dataclass(frozen=True)
class Fetched:
    files: int
    bytes: int
