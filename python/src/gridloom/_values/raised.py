"""An exception as it travels: in the JSON that the TypeScript SDK reads, with a pickle beside that."""

from __future__ import annotations

import base64
import io
import json
import pickle
import traceback
from collections.abc import Iterator
from types import TracebackType

from .. import _pickled
from ..errors import RemoteTraceback, TaskError
from .pickling import Pickler, Reduced, reduce_class

#: All of it must fit in a result of 64 KiB.
_PICKLE_BYTES = 30_000
_TEXT_BYTES = {"message": 2000, "stack": 12_000, "error": 3900}


def _shortened(text: str, most: int) -> str:
    if len(json.dumps(text)) <= most:
        return text
    half = min(len(text), most) * 3 // 8
    return _shortened(f"{text[:half]}\n[...]\n{text[-half:]}", most)


def _message(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return "(its text cannot be read)"


def _dumps(value: object) -> bytes:
    file = io.BytesIO()
    Pickler(file, code=reduce_class).dump(value)
    return file.getvalue()


def _is_small(value: object) -> bool:
    try:
        return len(_dumps(value)) < _PICKLE_BYTES // 10
    except Exception:
        return False


def _forms(error: BaseException) -> Iterator[object]:
    """Each keeps less of it than the one before."""
    yield error
    yield Reduced(_pickled.exception, type(error), error.args, vars(error))
    args = error.args if _is_small(error.args) else (_shortened(_message(error), _TEXT_BYTES["message"]),)
    yield Reduced(_pickled.exception, type(error), args, {k: v for k, v in vars(error).items() if _is_small(v)})


def _pickle(error: BaseException) -> str | None:
    # Raised in the client, it would end that program, and perhaps with the code 0.
    if isinstance(error, (SystemExit, KeyboardInterrupt)):
        return None
    for form in _forms(error):
        try:
            data = _dumps(form)
            back = pickle.loads(data) if len(data) <= _PICKLE_BYTES else None
        except Exception:
            continue
        # A constructor that formats its argument would do so twice.
        is_same = form is not error or list(map(_text, getattr(back, "args", ()))) == list(map(_text, error.args))
        if type(back) is type(error) and is_same:
            return base64.b64encode(data).decode()
    return None


def _text(value: object) -> object:
    return value if isinstance(value, str) else None


def describe(error: BaseException, frames: TracebackType | None, paths: dict[str, str]) -> tuple[str, bytes]:
    """Its text for people, and its record. `paths` says how folders are to be called."""
    name, message = type(error).__qualname__, _shortened(_message(error), _TEXT_BYTES["message"])
    if isinstance(error, SystemExit):
        message = f"the task called sys.exit({'' if error.code is None else repr(error.code)})"
    stack = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    for folder, shown in paths.items():
        stack = stack.replace(folder, shown)
    text = _shortened(f"{name}: {message}\n{stack}" if message else f"{name}\n{stack}", _TEXT_BYTES["error"])
    record = {"name": name[:100], "message": message, "stack": _shortened(stack, _TEXT_BYTES["stack"]), "fields": []}
    return text, json.dumps({**record, "pickle": _pickle(error)}).encode()


def revive(thrown: str, text: str, session: str, index: int) -> BaseException:
    """The task's own exception if there is one that loads here, and otherwise a `TaskError`."""
    error: BaseException = TaskError(f"task {index} of session {session} failed: {text}", session, index)
    try:
        record = json.loads(thrown)
        own = record.get("pickle") and pickle.loads(base64.b64decode(record["pickle"]))
    except Exception:
        return error
    if isinstance(own, BaseException):
        error = own
        error.__cause__ = RemoteTraceback(f"in task {index} of session {session}\n{record.get('stack')}")
    return error
