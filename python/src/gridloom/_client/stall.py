"""Notices a session that has run nothing, and that no engine could run."""

from __future__ import annotations

import logging
import time

from .._protocol import messages as m
from ..errors import GridloomError
from .connection import Connection

_LOG = logging.getLogger("gridloom")
_UNFIT = {"unfit", "outdated"}
_OF_NO_USE = {*_UNFIT, "discriminated", "draining"}
_WARN_SECONDS = 10
_LONGEST_PAUSE_SECONDS = 30


class StallWatch:
    def __init__(self, connection: Connection, session_id: str, patience: float | None) -> None:
        """With no `patience` it only warns. An empty pool may be about to grow, so that is never more than a warning."""
        self._connection = connection
        self._session_id = session_id
        self._patience = patience
        self._next = 0.0
        self._pause = 1.0
        self._since: float | None = None
        self._has_warned = False

    def end(self) -> None:
        """Once something has run, the engines that ran it may be only restarting."""
        self._next = float("inf")

    def look(self) -> str | None:
        """Call now and then while results are awaited. Returns the cause if it is time to give up."""
        now = time.monotonic()
        if now < self._next:
            return None
        try:
            answer = self._connection.call(m.ExplainRequest(session_id=self._session_id), m.ExplainResponse)
        except GridloomError:
            return None
        kinds = {reason.kind for reason in answer.reasons if reason.engines or reason.kind == "no-engines"}
        is_stalled = bool(kinds) and kinds <= {*_OF_NO_USE, "no-engines"}
        self._since = (self._since or now) if is_stalled else None
        may_give_up = is_stalled and bool(kinds & _UNFIT) and self._patience is not None
        if not may_give_up:
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE_SECONDS)
            self._next = max(self._next, now + self._pause)
        waited = now - (self._since or now)
        engines = ", ".join(reason.text for reason in answer.reasons if reason.kind in kinds)
        if may_give_up and waited >= (self._patience or 0):
            return f"no engine can run session {self._session_id}: {engines}"
        if not may_give_up and waited >= _WARN_SECONDS and not self._has_warned:
            self._has_warned = True
            _LOG.warning("session %s waits for an engine that can run it: %s", self._session_id, engines)
        return None
