"""
Decides which parts of inputs are stored once, as data elements, and which travel with their tasks.

An element is fetched once an engine, but costs more than an input if only one task uses it; and that is not known when a
part is first seen. So the first few are shelved on trust, and after those only what comes again is.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from .blobs import sha256

_TRUST = 16
_REMEMBERED = 4096
#: Several of this size would not fit in one input.
_ALWAYS_BYTES = 32 * 2**20
#: The grid keeps for an hour what no task uses.
_RENEW_SECONDS = 1800


class Shelf:
    def __init__(self, upload: Callable[[str, bytes], None]) -> None:
        self._upload = upload
        self._lock = threading.Lock()
        self._trust = _TRUST
        #: By hash, the newest last: when it was shelved, if it has been.
        self._seen: dict[str, float | None] = {}

    def place(self, data: bytes | memoryview, is_shared: bool = False) -> str | None:
        """Returns its hash if it is an element, which is stored before any task that is added from now on."""
        digest = sha256(data)
        with self._lock:
            is_shared = is_shared or digest in self._seen
            shelved = self._seen.pop(digest, None)
            is_worth_it = is_shared or self._trust > 0 or len(data) >= _ALWAYS_BYTES
            self._trust = max(self._trust - (not is_shared), 0)
            if is_worth_it and (shelved is None or time.monotonic() - shelved > _RENEW_SECONDS):
                self._upload(digest, bytes(data))
                shelved = time.monotonic()
            self._seen[digest] = shelved
            if len(self._seen) > _REMEMBERED:
                del self._seen[next(iter(self._seen))]
        return digest if is_worth_it else None

    def forget(self) -> None:
        """Call when an upload has failed."""
        self._seen = {}
