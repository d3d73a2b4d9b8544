"""What tasks have printed."""

from __future__ import annotations

import codecs
import logging
import sys
import threading
import weakref
from collections.abc import Iterator

from .._protocol import messages as m
from ..errors import GridloomError
from .connection import Connection

STDERR = m.enum_numbers("LogStream")["stderr"]
_GATHER_SECONDS = 0.2
#: Indexes that are closer than this are asked about together.
_GAP = 200


def chunks(connection: Connection, session_id: str, first: int, last: int, final_only: bool) -> Iterator[m.LogChunk]:
    request = m.ListLogsRequest(session_id=session_id, first_index=first, last_index=last, final_only=final_only)
    while True:
        page = connection.call(request, m.ListLogsResponse)
        yield from page.chunks
        if not page.more:
            return
        request.cursor = page.cursor


class Echo:
    """Prints the output of tasks here as they end, each task's in one piece."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._changed = threading.Condition()
        self._ended: dict[str, set[int]] = {}
        self._closing = threading.Event()
        thread = threading.Thread(target=self._run, name="gridloom-echo", daemon=True)
        thread.start()
        # Checks for leaks, such as CPython's, count a thread that has ended for as long as it is referred to.
        self._thread = weakref.ref(thread)

    def add(self, session_id: str, indexes: list[int]) -> None:
        with self._changed:
            self._ended.setdefault(session_id, set()).update(indexes)
            self._changed.notify()

    def close(self) -> None:
        """It prints what is left first."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        if thread := self._thread():
            thread.join()

    def _run(self) -> None:
        while self._ended or not self._closing.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._ended or self._closing.is_set())
                ended, self._ended = self._ended, {}
            for session_id, indexes in ended.items():
                try:
                    self._print(session_id, indexes)
                except (GridloomError, OSError, ValueError) as error:
                    logging.getLogger("gridloom").warning(
                        "some output of session %s is not shown: %s", session_id, error
                    )
            self._closing.wait(_GATHER_SECONDS)

    def _print(self, session_id: str, indexes: set[int]) -> None:
        runs: list[list[int]] = []
        for index in sorted(indexes):
            if not runs or index - runs[-1][1] > _GAP:
                runs.append([index, index])
            runs[-1][1] = index
        decoders = [codecs.getincrementaldecoder("utf-8")("replace") for _ in range(2)]
        for first, last in runs:
            for chunk in chunks(self._connection, session_id, first, last, True):
                stream = sys.stderr if chunk.stream == STDERR else sys.stdout
                if chunk.index in indexes and stream:
                    stream.write(decoders[chunk.stream == STDERR].decode(chunk.data))
                    stream.flush()
