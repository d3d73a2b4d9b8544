"""The submitter's files that commands take."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterator

from .._protocol import messages as m
from ..errors import Invalid
from . import blobs
from .connection import Connection

#: A longer list is a blob, so that the tasks which share it do not each carry it.
_INLINE_LIST_BYTES = 2048


def _alternatives(pattern: str) -> list[str]:
    found = re.search(r"\{([^{}/]*,[^{}/]*)\}", pattern)
    if not found:
        return [pattern]
    spelt = (pattern[: found.start()] + choice + pattern[found.end() :] for choice in found[1].split(","))
    return [each for one in spelt for each in _alternatives(one)]


class InputFiles:
    """For one call. Each list of paths is read once."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._root = os.getcwd()
        self._lists: dict[tuple[str, ...], m.Payload] = {}

    def upload(self, patterns: tuple[str, ...]) -> m.Payload:
        if patterns not in self._lists:
            found = sorted({path for pattern in patterns for path in self._find(pattern)})
            names = [path for path in found if not path.endswith("/")]
            paths = [os.path.join(self._root, name) for name in names]
            files = [
                {"path": name, "bytes": size, "hash": digest, "executable": bool(os.stat(path).st_mode & 0o100)}
                for name, path, (digest, size) in zip(
                    names, paths, blobs.put_files(self._connection, paths), strict=True
                )
            ]
            listed = json.dumps({"files": files, "folders": [path[:-1] for path in found if path.endswith("/")]})
            self._lists[patterns] = blobs.shipped(self._connection, ("json", listed.encode()), _INLINE_LIST_BYTES)
        return self._lists[patterns]

    def _find(self, pattern: str) -> Iterator[str]:
        if not pattern or pattern.startswith("/") or ".." in pattern.split("/"):
            raise Invalid(f'inputs: {pattern!r} leads out of the folder; give a relative path with no ".."')
        matches = [pattern]
        if not os.path.lexists(os.path.join(self._root, pattern)):
            matches = [
                path for one in _alternatives(pattern) for path in glob.glob(one, root_dir=self._root, recursive=True)
            ]
        if not matches:
            raise Invalid(f"inputs: {pattern!r} matches nothing in {self._root}")
        for match in matches:
            yield from self._walk(os.path.normpath(match), ())

    def _walk(self, name: str, outer: tuple[str, ...]) -> Iterator[str]:
        """An empty folder ends with a slash."""
        path = os.path.join(self._root, name)
        if os.path.isfile(path):
            yield name
            return
        if not os.path.isdir(path):
            raise Invalid(f"inputs: {name!r} is neither a file nor a folder")
        if (real := os.path.realpath(path)) in outer:
            raise Invalid(f"inputs: {name!r} is a link to a folder that it lies in")
        entries = os.listdir(path)
        if not entries and name != ".":
            yield f"{name}/"
        for entry in entries:
            yield from self._walk(os.path.normpath(os.path.join(name, entry)), (*outer, real))
