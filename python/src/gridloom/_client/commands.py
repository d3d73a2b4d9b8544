"""Commands and barriers, written as the tasks of a session file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping

from .._protocol import messages as m
from ..errors import Invalid
from . import checks, needs
from .input_files import InputFiles

_PROGRAM = ("run", "argv", "cwd", "env", "stdin", "max_time")
_COMMAND = (*_PROGRAM, "persistent", "status_lines", "retry_on_exit_codes")
_TASK = (*_COMMAND, *needs.TASK_OPTIONS, "inputs", "outputs", "barrier", "repeat", "cleanup", "labels")


def _command(parts: Mapping[str, object], home: str, where: str) -> m.Command:
    """It runs in `home`, or if that is empty in this process's directory, where its engine has that."""
    if ("run" in parts) == ("argv" in parts):
        raise Invalid(f"{where}: give either run or argv")
    codes = checks.items(parts.get("retry_on_exit_codes", ()), f"{where}.retry_on_exit_codes")
    return m.Command(
        run=checks.text(parts.get("run", ""), f"{where}.run"),
        argv=checks.texts(parts.get("argv", ()), f"{where}.argv"),
        cwd=os.path.normpath(os.path.join(home or os.getcwd(), checks.text(parts.get("cwd", ""), f"{where}.cwd"))),
        cwd_optional=not home and "cwd" not in parts,
        env=checks.variables(parts.get("env", {}), f"{where}.env"),
        stdin=checks.text(parts.get("stdin", ""), f"{where}.stdin"),
        max_time=checks.duration(parts["max_time"], f"{where}.max_time") if "max_time" in parts else None,
        persistent=checks.flag(parts.get("persistent", False), f"{where}.persistent"),
        status_lines=checks.flag(parts.get("status_lines", False), f"{where}.status_lines"),
        retry_on_exit_codes=[checks.whole(code, f"{where}.retry_on_exit_codes", 1, 255) for code in codes],
    )


def _parts(given: object, known: tuple[str, ...], where: str) -> dict[str, object]:
    return checks.fields({"run": given} if isinstance(given, str) else given, known, where)


def command_list(given: object, home: str, where: str) -> list[m.Command]:
    return [_command(_parts(item, _PROGRAM, where), home, where) for item in checks.items(given, where)]


def _files(parts: Mapping[str, object], inputs: InputFiles, where: str) -> m.Files:
    if not parts.keys().isdisjoint(("cwd", "persistent")):
        raise Invalid(
            f"{where}: a task with inputs or outputs runs in a fresh folder, so it has no cwd and is not persistent"
        )
    given = checks.items(parts.get("inputs", ()), f"{where}.inputs")
    paths = [checks.text(item, f"{where}.inputs") for item in given if not isinstance(item, Mapping)]
    sources = [checks.fields(item, ("from",), f"{where}.inputs") for item in given if isinstance(item, Mapping)]
    return m.Files(
        paths=paths,
        inputs=inputs.upload(tuple(paths)) if paths else None,
        sources=[needs.dependency(source.get("from"), f"{where}.inputs") for source in sources],
        outputs=checks.texts(parts.get("outputs", ()), f"{where}.outputs"),
    )


def command_tasks(given: object, home: str, inputs: InputFiles, where: str) -> Iterator[m.TaskSpec]:
    """One task or one for each repeat, and then their cleanups. It is checked, and its files are stored, at the call."""
    parts = _parts(given, _TASK, where)
    task = needs.task_spec(parts)
    task.labels.update(checks.variables(parts.get("labels", {}), f"{where}.labels"))
    if "barrier" in parts:
        if parts["barrier"] not in (True, "check") or parts.keys() - {"barrier", "name", "labels"}:
            raise Invalid(f"{where}: a barrier is True or 'check', and takes only a name and labels")
        task.barrier.CopyFrom(m.Barrier(check=parts["barrier"] == "check"))
        return iter([task])
    task.command.CopyFrom(_command(parts, home, where))
    has_files = not parts.keys().isdisjoint(("inputs", "outputs"))
    cleanups = command_list(parts.get("cleanup", ()), task.command.cwd if "cwd" in parts else home, f"{where}.cleanup")
    if has_files:
        task.command.files.CopyFrom(_files(parts, inputs, where))
        task.command.cwd, task.command.cwd_optional = "", False
    repeat = checks.whole(parts["repeat"], f"{where}.repeat") if "repeat" in parts else None
    return _expand(task, repeat, cleanups)


def _expand(task: m.TaskSpec, repeat: int | None, cleanups: list[m.Command]) -> Iterator[m.TaskSpec]:
    if repeat is None:
        yield task
    for index in range(repeat or 0):
        copy = m.TaskSpec()
        copy.CopyFrom(task)
        copy.command.env["GRIDLOOM_REPEAT_INDEX"] = str(index)
        yield copy
    # A cleanup needs to reach the files of its task, so it keeps that task's conditions, directory and variables.
    for at, command in enumerate(cleanups if repeat != 0 else ()):
        command.env.update({**task.command.env, **command.env})
        yield m.TaskSpec(
            name="cleanup",
            command=command,
            needs=m.Needs(require=task.needs.require, prefer=task.needs.prefer),
            affinity=task.affinity,
            cleanup=m.enum_numbers("Cleanup")["always"],
            after=[m.Dependency(previous=(repeat or 1) + at)],
        )
