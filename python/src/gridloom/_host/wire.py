"""A host's descriptors, and what goes over them."""

from __future__ import annotations

import json
import os
import select
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TypedDict

from .._values.value import INLINE_BYTES, Value

VERSION = 1
FROM_ENGINE, TO_ENGINE, JOURNAL, SPOOL, STDOUT, STDERR = range(3, 9)
BEGAN, NONE, JSON, RAW, ERROR, MISMATCH, OUT, ERR, CBOR, THROWN, SPOOLED, SEQUEL, RAISED = range(13)
SPOOLED_BATCH_BYTES = 3 * 2**20

_KINDS = {"json": JSON, "raw": RAW, "cbor": CBOR}
_HEADER = struct.Struct("<IBdd").pack
_CLOCK = time.CLOCK_MONOTONIC_RAW if sys.platform == "darwin" else time.CLOCK_MONOTONIC
# A task may replace these.
_clock_gettime, _write = time.clock_gettime, os.write

Place = TypedDict("Place", {"encoding": str, "in": str, "at": int, "bytes": int, "path": str}, total=False)
Given = Place | str | None


class File(TypedDict):
    hash: str
    path: str
    length: int


class Saved(TypedDict, total=False):
    posted: Given
    batches: int


class Message(TypedDict, total=False):
    """The fields of all that an engine sends, and the bytes that are attached to it."""

    kind: str
    attached: bytes
    protocol: int
    path: str
    init: Given
    engine: str
    files: dict[str, File]
    values: str
    pipes: bool
    value: Given
    replace: bool
    sessionId: str
    indexes: list[int]
    attempts: list[int]
    inputs: list[Given]
    referenced: list[list[Given] | None]
    saved: Saved
    deadlineMs: float
    spoolAt: int
    endOnFailure: bool
    memoryBytes: int
    sandboxed: bool
    carries: bool
    call: int
    error: str
    firstIndex: int


def now_ms() -> float:
    return 1000 * _clock_gettime(_CLOCK)


def messages() -> Iterator[Message]:
    """It ends when the engine has gone."""
    with open(FROM_ENGINE, "rb", closefd=False) as stream:
        while len(head := stream.read(8)) == 8:
            length, json_length = struct.unpack("<II", head)
            message: Message = json.loads(stream.read(json_length))
            message["attached"] = stream.read(length - 4 - json_length)
            yield message


def value_of(given: Given, message: Message) -> Value:
    if given is None or isinstance(given, str):
        return None if given is None else ("json", given.encode())
    if "path" in given:
        with open(given["path"], "rb") as file:
            return given["encoding"], file.read()
    at, length = given["at"], given["bytes"]
    data = message["attached"][at : at + length] if given["in"] == "message" else os.pread(SPOOL, length, at)
    if len(data) != length:
        raise OSError("a task has cut its host's spool short")
    return given["encoding"], data


def _write_all(descriptor: int, data: bytes) -> None:
    done = _write(descriptor, data)
    while done < len(data):
        done += _write(descriptor, memoryview(data)[done:])


_sending = threading.Lock()


def send(make: Callable[[Callable[[Value], object]], dict[str, object]]) -> None:
    """`make` gives the message, and is given what attaches a value to it."""
    attached = bytearray()

    def attach(value: Value) -> object:
        if value is None:
            return None
        attached.extend(value[1])
        return {"encoding": value[0], "in": "message", "at": len(attached) - len(value[1]), "bytes": len(value[1])}

    text = json.dumps(make(attach)).encode()
    with _sending:
        _write_all(TO_ENGINE, struct.pack("<II", 4 + len(text) + len(attached), len(text)) + text + attached)


def say(**fields: object) -> None:
    send(lambda _: fields)


def write_frame(kind: int, body: bytes, at_ms: float = 0, duration_ms: float = 0) -> None:
    _write_all(JOURNAL, _HEADER(len(body), kind, at_ms, duration_ms) + body)


def write_result(value: Value, spool_at: int, at_ms: float, duration_ms: float) -> int:
    """Returns how much of the spool it took."""
    if value is None:
        write_frame(NONE, b"", at_ms, duration_ms)
        return 0
    encoding, data = value
    if len(data) <= INLINE_BYTES:
        write_frame(_KINDS[encoding], data, at_ms, duration_ms)
        return 0
    done = 0
    while done < len(data):
        done += os.pwrite(SPOOL, memoryview(data)[done:], spool_at + done)
    write_frame(SPOOLED, json.dumps([encoding, done]).encode(), at_ms, duration_ms)
    return done


def _c_flusher() -> Callable[[None], object] | None:
    """Native code has buffers of its own."""
    try:
        import ctypes

        return ctypes.PyDLL(None).fflush
    except (ImportError, OSError):
        return None


class Output:
    """What tasks write to descriptors 1 and 2, by any means."""

    def __init__(self, has_pipes: bool) -> None:
        self._poll = select.poll()
        for descriptor in (STDOUT, STDERR) if has_pipes else ():
            self._poll.register(descriptor, select.POLLIN)
        self._streams = (sys.stdout, sys.stderr)
        self._flush_c = _c_flusher()

    def flush(self) -> None:
        for stream in self._streams:
            if not stream.closed:
                stream.flush()
        if self._flush_c:
            self._flush_c(None)

    def collect(self, keep: bool = True) -> None:
        """Moves what is left of it into the journal, where it comes before its task's result."""
        self.flush()
        for descriptor, _ in self._poll.poll(0):
            try:
                data = os.read(descriptor, 65_536)
            except BlockingIOError:
                continue
            if keep and data:
                write_frame(OUT if descriptor == STDOUT else ERR, data)
