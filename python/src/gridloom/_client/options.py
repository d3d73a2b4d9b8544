"""A session as users write it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

from .._protocol import messages as m
from ..errors import Invalid
from . import checks, needs
from .commands import command_list

Reader = Callable[[object, str], object]

SESSION_KEYS = (
    *("name", "pool", "priority", "options", "webhook", "libraries", "cwd", "env", "require", "prefer", "after"),
    *("start_at", "delay", "per_engine", "cleanup", "labels"),
)
VALUES = m.enum_numbers("Values")
_positive = partial(checks.whole, least=1)


def _enum(enum: str, default: str) -> Reader:
    numbers = {default if number == 0 else name: number for name, number in m.enum_numbers(enum).items()}
    return lambda given, where: checks.choice(given, numbers, where)


def _read(given: object, readers: Mapping[str, Reader], where: str) -> dict[str, object]:
    return {
        name: readers[name](value, f"{where}.{name}") for name, value in checks.fields(given, readers, where).items()
    }


_RECYCLING: dict[str, Reader] = {
    "after_tasks": _positive,
    "times_of_day": checks.texts,
    "memory": checks.size,
    **dict.fromkeys(("interval", "idle_timeout"), checks.duration),
    **dict.fromkeys(("on_session_end", "when_unreferenced"), checks.flag),
}
OPTIONS: dict[str, Reader] = {
    **dict.fromkeys(("max_retries", "failures_before_blacklist", "max_reschedules"), checks.whole),
    **dict.fromkeys(("max_lost_attempts", "max_active", "max_engines", "max_failures", "max_per_engine"), _positive),
    **dict.fromkeys(("retry_backoff", "task_max_time", "task_affinity_wait", "stop_grace"), checks.duration),
    **dict.fromkeys(("engine_blacklisting", "engine_greylisting", "redundant_rescheduling", "urgent"), checks.flag),
    **dict.fromkeys(("cancel_redundant", "sandbox", "keep_host_on_failure", "start_when_closed"), checks.flag),
    **dict.fromkeys(("host_memory_limit", "max_output"), checks.size),
    "fail_on_dependency_failure": checks.flag,
    "delete_after": checks.duration,
    "sla_group": checks.text,
    "bias": checks.number,
    "selection": _enum("Selection", "default"),
    "on_failure": _enum("OnFailure", "continue"),
    "values": lambda given, where: checks.choice(given, {name: VALUES[name] for name in ("whole", "json")}, where),
    "retry_on_exit_codes": lambda given, where: [
        checks.whole(code, where, 1, 255) for code in checks.items(given, where)
    ],
    "recycle": lambda given, where: _read(given, _RECYCLING, where),
}


def _time(given: object) -> m.Timestamp:
    try:
        when = given if isinstance(given, datetime) else datetime.fromisoformat(str(given).replace("Z", "+00:00"))
    except ValueError:
        when = None
    if when is None or when.tzinfo is None:
        raise Invalid(f"start_at: must be a time with its zone, such as '2030-01-31T22:00:00Z', not {given!r}")
    return m.Timestamp(seconds=int(when.replace(microsecond=0).timestamp()), nanos=1000 * when.microsecond)


def _opener() -> m.TaskRef | None:
    """The task that this process is part of, if it is."""
    from .._host.context import Running

    if (task := Running.context) and task.index >= 0:
        return m.TaskRef(session_id=task.session, index=task.index)
    session, index = os.environ.get("GRIDLOOM_SESSION", ""), os.environ.get("GRIDLOOM_TASK", "")
    return (
        m.TaskRef(session_id=session, index=int(index))
        if re.fullmatch(r"\w{1,64} \d{1,9}", f"{session} {index}")
        else None
    )


def session_spec(given: Mapping[str, object]) -> m.SessionSpec:
    """It has none but `SESSION_KEYS`, and none that is None."""
    cwd = os.path.abspath(checks.text(given["cwd"], "cwd")) if "cwd" in given else ""
    per_engine = checks.fields(given.get("per_engine", {}), ("start", "stop"), "per_engine")
    around = {name: command_list(per_engine.get(name, ()), cwd, f"per_engine.{name}") for name in ("start", "stop")}
    waits = checks.items(given.get("after", ()), "after")
    make_options: Callable[..., m.SessionOptions] = m.SessionOptions
    return m.SessionSpec(
        name=checks.text(given.get("name", ""), "name"),
        pool=checks.text(given.get("pool", ""), "pool"),
        priority=checks.whole(given["priority"], "priority", 0, 10) if "priority" in given else None,
        options=make_options(**_read(given.get("options", {}), OPTIONS, "options")),
        webhook=checks.text(given.get("webhook", ""), "webhook"),
        libraries=checks.texts(given.get("libraries", ()), "libraries"),
        cwd=cwd,
        submitter_cwd=os.getcwd(),
        env=checks.variables(given.get("env", {}), "env"),
        require=needs.conditions(given.get("require", ()), "require"),
        prefer=needs.preferences(given.get("prefer", ()), "prefer"),
        after=[needs.dependency({"session": item} if isinstance(item, str) else item) for item in waits],
        start_at=_time(given["start_at"]) if "start_at" in given else None,
        delay=checks.duration(given["delay"], "delay") if "delay" in given else None,
        per_engine=m.PerEngine(start=around["start"], stop=around["stop"]) if per_engine else None,
        cleanup=command_list(given.get("cleanup", ()), cwd, "cleanup"),
        labels=checks.variables(given.get("labels", {}), "labels"),
        opened_by=_opener(),
    )
