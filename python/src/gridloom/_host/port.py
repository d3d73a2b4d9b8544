"""What the contexts of a host's tasks share, and reach their engine through."""

from __future__ import annotations

import threading
from collections.abc import Callable
from queue import SimpleQueue

from .. import _pickled
from .._values import value as values
from .._values.pickling import reduce_class
from .._values.portable import encode_portable
from .._values.reference import Gaps
from ..errors import GridloomError, Unsendable
from . import wire

_INPUT_BYTES = 64 * 2**20


def _within(limit: int, value: tuple[str, bytes], name: str) -> tuple[str, bytes]:
    if len(value[1]) > limit:
        raise Unsendable(f"{name} has {len(value[1])} bytes, which is over the limit of {limit >> 20} MiB")
    return value


class Port:
    def __init__(self) -> None:
        self.session = ""
        self.engine = ""
        self.environment: object = None
        self.files: dict[str, wire.File] = {}
        self.takes_pickles = True
        self.replies: SimpleQueue[wire.Message] = SimpleQueue()
        self._calls = 0
        self._calling = threading.Lock()

    def show(self, files: dict[str, wire.File]) -> None:
        self.files = files
        _pickled.loading.paths = {name: file["path"] for name, file in files.items()}

    def call(self, make: Callable[[Callable[[values.Value], object]], dict[str, object]]) -> int:
        """Returns the reply's `firstIndex`."""
        with self._calling:
            self._calls += 1
            wire.send(lambda attach: {**make(attach), "call": self._calls})
            # One that a signal's handler broke off has left its reply behind.
            while (reply := self.replies.get())["call"] != self._calls:
                pass
        if reply["error"]:
            raise GridloomError(reply["error"], "conflict")
        return reply["firstIndex"]

    def encode(self, value: object, name: str) -> tuple[str, bytes]:
        encoded = values.encode(value, name) if self.takes_pickles else encode_portable(value, name, None, False)
        return _within(values.MAX_BYTES, encoded, name)

    def encode_input(self, function: object, input: object, name: str, gaps: Gaps | None) -> tuple[str, bytes]:
        """`function` is None for the session's own."""
        if function is not None and not self.takes_pickles:
            raise Unsendable(f"{name} names a function, and the session takes only JSON and bytes")
        if not self.takes_pickles:
            encoded = encode_portable(input, name, gaps, False)
        elif function is None:
            encoded = values.encode(input, name, gaps, self._reduce_code)
        else:
            encoded = values.encode((function, (input,), {}), name, gaps, self._reduce_code, values.CALL)
        return _within(_INPUT_BYTES, encoded, name)

    def _reduce_code(self, code: object) -> tuple[object, ...] | None:
        """Code goes on as it came. A later attempt and a subtask both have this task's data elements."""
        for key, loaded in _pickled.loading.code.items():
            if loaded is code and (isinstance(key, bytes) or key in self.files):
                return _pickled.code, (key,)
        return reduce_class(code)
