"""Storing and reading blobs."""

from __future__ import annotations

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from .._protocol import messages as m
from .._values.value import INLINE_BYTES, Value
from ..errors import GridloomError, Invalid
from .connection import Connection

_CHUNK_BYTES = 2**20
#: A blob of up to this size travels whole, in a batch with others.
_WHOLE_BYTES = 2 * 2**20
_BATCH_BYTES = 3 * 2**20
_BATCH_BLOBS = 1000


def sha256(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()


def _pieces(data: bytes) -> Callable[[], Iterator[bytes]]:
    return lambda: (data[at : at + _CHUNK_BYTES] for at in range(0, len(data), _CHUNK_BYTES))


def put_all(connection: Connection, blobs: Sequence[bytes]) -> list[str]:
    hashes: list[str] = []
    while (first := len(hashes)) < len(blobs):
        if len(blobs[first]) > _WHOLE_BYTES:
            hashes.append(connection.put_blob(_pieces(blobs[first])))
            continue
        end, total = first, 0
        while end < min(len(blobs), first + _BATCH_BLOBS) and (total := total + len(blobs[end])) <= _BATCH_BYTES:
            end += 1
        hashes += connection.call(m.PutBlobsRequest(blobs=blobs[first:end]), m.PutBlobsResponse).hashes
    return hashes


def missing(connection: Connection, hashes: Sequence[str]) -> set[str]:
    """The others are kept for another hour."""
    lacking: set[str] = set()
    for at in range(0, len(hashes), _BATCH_BLOBS):
        some = hashes[at : at + _BATCH_BLOBS]
        stored = connection.call(m.HasBlobsRequest(hashes=some), m.HasBlobsResponse).stored
        lacking.update(each for each, is_stored in zip(some, stored, strict=True) if not is_stored)
    return lacking


def put_missing(connection: Connection, blobs: dict[str, bytes]) -> None:
    """By their hashes."""
    put_all(connection, [blobs[each] for each in missing(connection, list(blobs))])


def put(connection: Connection, data: bytes) -> str:
    digest = sha256(data)
    put_missing(connection, {digest: data})
    return digest


def _file_pieces(path: str | os.PathLike[str]) -> Iterator[bytes]:
    try:
        with open(path, "rb") as file:
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
    except OSError as error:
        raise Invalid(f"{path}: {error.strerror}") from None


def put_files(connection: Connection, paths: Sequence[str | os.PathLike[str]]) -> list[tuple[str, int]]:
    """Returns the hash and the size of each. What the grid has already is not sent again."""
    measured: list[tuple[str, int]] = []
    for path in paths:
        digest, size = hashlib.sha256(), 0
        for piece in _file_pieces(path):
            digest.update(piece)
            size += len(piece)
        measured.append((digest.hexdigest(), size))
    sources = {digest: (path, size) for path, (digest, size) in zip(paths, measured, strict=True)}
    lacking = sorted(missing(connection, list(sources)), key=lambda each: sources[each][1])
    while lacking:
        some = [lacking.pop()]
        path, size = sources[some[0]]
        if size > _WHOLE_BYTES:
            stored = [connection.put_blob(lambda: _file_pieces(path))]  # noqa: B023
        else:
            some += [lacking.pop() for _ in range(min(len(lacking), _BATCH_BYTES // (size + 1) - 1, _BATCH_BLOBS - 1))]
            stored = put_all(connection, [b"".join(_file_pieces(sources[each][0])) for each in some])
        for wanted, got in zip(some, stored, strict=True):
            if wanted != got:
                raise Invalid(f"{sources[wanted][0]}: it changed while it was being uploaded")
    return measured


def put_written(connection: Connection, write: Callable[[IO[bytes]], object]) -> str:
    """An upload may have to start again, which a stream cannot; so it goes by way of a temporary file."""
    with tempfile.TemporaryDirectory(prefix="gridloom-upload-") as folder:
        with open(Path(folder, "file"), "wb") as file:
            write(file)
        return put_files(connection, [file.name])[0][0]


def _corrupt(digest: str) -> GridloomError:
    return GridloomError(f"blob {digest} is corrupt: its bytes do not have that hash")


def read(connection: Connection, digest: str) -> Iterator[bytes]:
    """It raises after the last piece if they are not what was stored."""
    seen, offset = hashlib.sha256(), 0

    def request() -> m.GetBlobRequest:
        return m.GetBlobRequest(hash=digest, offset=offset)

    for piece in connection.stream(request, m.GetBlobResponse):
        data = piece.data
        seen.update(data)
        offset += len(data)
        yield data
    if seen.hexdigest() != digest:
        raise _corrupt(digest)


def _read_all(connection: Connection, hashes: list[str]) -> Iterator[bytes | GridloomError]:
    at = 0
    while at < len(hashes):
        for blob in connection.call(m.GetBlobsRequest(hashes=hashes[at : at + _BATCH_BLOBS]), m.GetBlobsResponse).blobs:
            digest, data = hashes[at], blob.data
            at += 1
            if blob.error:
                yield GridloomError(blob.error)
            elif len(data) == blob.total_bytes:
                yield data if sha256(data) == digest else _corrupt(digest)
            else:
                try:
                    yield b"".join(read(connection, digest))
                except GridloomError as error:
                    yield error


def values_of(connection: Connection, payloads: Iterable[m.Payload]) -> Iterator[Value | GridloomError]:
    """Blobs are read only as they are needed. One that cannot be is an error in its place."""
    kinds = [(payload, payload.WhichOneof("kind") or "") for payload in payloads]
    blobs = _read_all(connection, [getattr(payload, kind) for payload, kind in kinds if kind.endswith("_blob")])
    for payload, kind in kinds:
        if kind == "json":
            yield kind, payload.json.encode()
        elif kind.endswith("_blob"):
            data = next(blobs)
            yield data if isinstance(data, GridloomError) else (kind.removesuffix("_blob"), data)
        else:
            yield (kind, getattr(payload, kind)) if kind else None


def value_of(connection: Connection, payload: m.Payload) -> Value:
    [value] = values_of(connection, [payload])
    if isinstance(value, GridloomError):
        raise value
    return value


def fill(payload: m.Payload, value: tuple[str, bytes], digest: str | None = None) -> None:
    """With a hash, the value is in that blob."""
    encoding, data = value
    if digest is None:
        setattr(payload, encoding, data.decode() if encoding == "json" else data)
    else:
        setattr(payload, f"{encoding}_blob", digest)


def shipped(connection: Connection, value: tuple[str, bytes], inline_bytes: int = INLINE_BYTES) -> m.Payload:
    payload = m.Payload()
    fill(payload, value, put(connection, value[1]) if len(value[1]) > inline_bytes else None)
    return payload
