"""A small value that JSON holds exactly goes as JSON, which any language and the dashboard read. Bytes go as they are, and all else as a pickle."""

from __future__ import annotations

import io
import json
import pickle
from collections.abc import Sequence

from . import cbor
from .pickling import CodeReducer, dump, reduce_class
from .plain import is_plain
from .reference import Gaps

#: Its encoding, which is `json`, `raw` or `cbor`, and its bytes. None is no value.
Value = tuple[str, bytes] | None

#: CBOR's tag 27 around a name and some bytes, up to their length.
PICKLE = b"\xd8\x1b\x82\x66pickle\x5a"
CALL = b"\xd8\x1b\x82\x6cpickled-call\x5a"
MAX_BYTES = 256 * 2**20
INLINE_BYTES = 64 * 1024
DATA_PREFIX = "gridloom-data:"

_to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), check_circular=False).encode
_from_json = json.JSONDecoder().decode


def encode_simply(value: object) -> Value:
    """None if it needs a pickle."""
    if type(value) is bytes:
        return "raw", value
    try:
        return ("json", _to_json(value).encode()) if is_plain(value) else None
    except UnicodeEncodeError:
        return None


def begin_tagged(tag: bytes) -> io.BytesIO:
    file = io.BytesIO()
    file.write(tag + bytes(4))
    return file


def end_tagged(file: io.BytesIO, tag: bytes) -> tuple[str, bytes]:
    length = file.tell() - len(tag) - 4
    file.seek(len(tag))
    # One that is too long for this is far over the limit, and is refused.
    file.write((length % 2**32).to_bytes(4, "big"))
    return "cbor", file.getvalue()


def encode(
    value: object, name: str, gaps: Gaps | None = None, code: CodeReducer = reduce_class, tag: bytes = PICKLE
) -> tuple[str, bytes]:
    simple = encode_simply(value)
    if simple:
        return simple
    file = begin_tagged(tag)
    dump(file, value, name, gaps, code)
    return end_tagged(file, tag)


def decode(value: Value, referenced: Sequence[object] = ()) -> object:
    """A call comes back as its function, its arguments and its keywords."""
    if value is None:
        return None
    encoding, data = value
    decoded: object = data
    if encoding == "json":
        if referenced:
            decoded = json.loads(data, object_hook=lambda fields: cbor.fill_gap(fields, referenced))
        else:
            decoded = _from_json(data.decode())
    elif encoding == "cbor":
        tag = CALL if data.startswith(CALL) else PICKLE if data.startswith(PICKLE) else None
        view = memoryview(data)
        decoded = pickle.loads(view[len(tag) + 4 :]) if tag else cbor.Reader(view, referenced).read()
    return decoded
