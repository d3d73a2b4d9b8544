"""The files that a session's commands have given."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress

from .._protocol import messages as m
from ..errors import GridloomError
from ..statuses import Fetched, OutputFile
from . import blobs
from .connection import Connection

_NAMED_PROBLEMS = 3


def output_files(connection: Connection, session_id: str, tasks: m.TaskSelector | None) -> Iterator[OutputFile]:
    request = m.ListOutputsRequest(session_id=session_id, tasks=tasks)
    while True:
        page = connection.call(request, m.ListOutputsResponse)
        for task in page.tasks:
            listed = blobs.value_of(connection, task.files)
            for file in json.loads(listed[1])["files"] if listed else ():
                yield OutputFile(task.index, file["path"], file["bytes"], file["hash"], file.get("executable", False))
        if not page.next_cursor:
            return
        request.cursor = page.next_cursor


def _save(connection: Connection, file: OutputFile, to: str) -> None:
    """It appears whole or not at all, and never outside the folder, whatever its name or the links on its way."""
    *folders, name = parts = file.path.split("/")
    if not {"", ".", ".."}.isdisjoint(parts):
        raise OSError("it is no path within a folder")
    with ExitStack() as stack:
        stack.callback(os.close, folder := os.open(to, os.O_DIRECTORY))
        for part in folders:
            with suppress(FileExistsError):
                os.mkdir(part, dir_fd=folder)
            stack.callback(os.close, folder := os.open(part, os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder))
        draft = f".gridloom-{uuid.uuid4().hex}"
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        try:
            with open(os.open(draft, flags, 0o777 if file.executable else 0o666, dir_fd=folder), "wb") as written:
                written.writelines(blobs.read(connection, file.hash))
            os.replace(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft, dir_fd=folder)


def fetch(connection: Connection, files: Iterable[OutputFile], to: str) -> Fetched:
    """Saves all that it can, and then raises if that was not all."""
    os.makedirs(to, exist_ok=True)
    saved: dict[str, OutputFile] = {}
    problems: list[str] = []
    for file in files:
        try:
            if (earlier := saved.get(file.path)) is None:
                _save(connection, file, to)
                saved[file.path] = file
            elif earlier.hash != file.hash:
                problems.append(f"tasks {earlier.task} and {file.task} both give {file.path!r}")
        except (OSError, GridloomError) as error:
            if isinstance(error, GridloomError) and error.code == "unreachable":
                raise
            problems.append(f"{file.path!r} of task {file.task} could not be saved: {error}")
    if problems:
        more = [f"and {len(problems) - _NAMED_PROBLEMS} more"] if len(problems) > _NAMED_PROBLEMS else []
        raise GridloomError("; ".join(problems[:_NAMED_PROBLEMS] + more), "conflict")
    return Fetched(len(saved), sum(file.bytes for file in saved.values()))
