"""Opens a session, with its code if it has any."""

from __future__ import annotations

import inspect
import io
import logging
import os
import re
import sys
import uuid
from collections.abc import Callable, Mapping

from .._host.hooks import Hooks
from .._protocol import messages as m
from .._values.culprit import unsendable
from .._values.pickling import Pickler, try_dumping
from .._values.portable import encode_portable
from .._values.value import DATA_PREFIX
from ..errors import Invalid
from . import blobs, checks
from .connection import Connection
from .options import SESSION_KEYS, VALUES, session_spec
from .snapshot import Snapshot

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
KEYS = (*SESSION_KEYS, "requirements", "project", "interpreter_timeout", "environment_id", "data")
DEFAULT_INTERPRETER_TIMEOUT = "20s"


def _parameters(function: Callable[..., object]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def needs_an_argument(function: Callable[..., object]) -> bool:
    first = next(iter(_parameters(function).values()), None)
    return first is not None and first.default is first.empty and first.kind <= first.POSITIONAL_OR_KEYWORD


def takes_replace(function: Callable[..., object] | None) -> bool:
    return function is not None and "replace" in _parameters(function)


def _requirements(given: object) -> list[str]:
    if not isinstance(given, (str, os.PathLike)):
        return checks.texts(given, "requirements")
    try:
        with open(given, encoding="utf-8-sig") as file:
            lines = file.read().replace("\\\n", " ").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise Invalid(f"requirements: must be a list, or the path of a requirements file: {error}") from None
    return [line for line in map(str.strip, lines) if line and not line.startswith("#")]


def _pickle_hooks(hooks: Hooks) -> bytes:
    """One pickle for all, so that they share their globals."""
    for name in ("function", "setup", "update", "teardown"):
        if (hook := hooks.get(name)) is not None and not callable(hook):
            raise TypeError(f"the {name} must be a callable, not {hook!r}")
    file = io.BytesIO()
    try:
        Pickler(file).dump(hooks)
    except Exception as error:
        raise unsendable(error, [(f"the {name}", value) for name, value in hooks.items()], try_dumping) from error
    return file.getvalue()


class Opening:
    """What a session is to be. It is checked at once, and may be opened later and more than once."""

    def __init__(self, given: Mapping[str, object], where: str) -> None:
        parts = self._parts = checks.fields(given, KEYS, where)
        self.spec = session_spec({name: value for name, value in parts.items() if name in SESSION_KEYS})
        self.spec.environment.id = checks.text(parts.get("environment_id", ""), "environment_id")
        for name, element in checks.variables(parts.get("data", {}), "data").items():
            if not re.fullmatch(DATA_PREFIX + "[0-9a-f]{64}", element):
                raise Invalid(f"data.{name}: must be an id that grid.upload gave")
            self.spec.data[name] = element.removeprefix(DATA_PREFIX)
        self._requirements = _requirements(parts.get("requirements", ()))
        self._project = checks.texts(parts["project"], "project") if "project" in parts else None
        timeout = given.get("interpreter_timeout", DEFAULT_INTERPRETER_TIMEOUT)
        self.patience = None if timeout is None else checks.seconds(timeout, "interpreter_timeout")
        self.named_options = checks.fields(parts.get("options", {}), None, "options").keys()

    def snapshot(self) -> Snapshot:
        return Snapshot(self._project)

    def open_python(self, connection: Connection, hooks: Hooks, snapshot: Snapshot) -> m.Session:
        spec = self._copy(has_function=True)
        if "keep_host_on_failure" not in self.named_options:
            spec.options.keep_host_on_failure = True
        init = _pickle_hooks(hooks)
        connection.require("hosts")
        spec.environment.module = blobs.put(connection, snapshot.archive)
        spec.environment.init.CopyFrom(blobs.shipped(connection, ("raw", init)))
        python = m.PythonHost(version=PYTHON, executable=sys.executable, requirements=self._requirements)
        spec.environment.host.python.CopyFrom(python)
        return self._open(connection, spec)

    def open_other(self, connection: Connection, host: object, init: tuple[object, ...]) -> m.Session:
        """For commands, for a host in another language, or for a library's JavaScript module."""
        for name in ("requirements", "project"):
            if name in self._parts:
                raise Invalid(f"{name}: it is for a Python function, and the session has none")
        spec = self._copy(has_function=host is not None or bool(self.spec.libraries))
        if host is not None:
            spec.environment.host.program.CopyFrom(m.ProgramHost(argv=checks.texts(host, "host")))
            connection.require("hosts")
        for value in init:
            encoded = encode_portable(value, "init", None, spec.options.values == VALUES["whole"])
            spec.environment.init.CopyFrom(blobs.shipped(connection, encoded))
        return self._open(connection, spec)

    def _copy(self, has_function: bool) -> m.SessionSpec:
        spec = m.SessionSpec()
        spec.CopyFrom(self.spec)
        spec.options.values = (spec.options.values or VALUES["whole"]) if has_function else VALUES["json"]
        return spec

    def _open(self, connection: Connection, spec: m.SessionSpec) -> m.Session:
        needed = {
            "whole-values": spec.options.values == VALUES["whole"],
            "session-env": spec.cwd or spec.env,
            "max-output": spec.options.max_output,
        }
        connection.require(*(feature for feature, is_needed in needed.items() if is_needed))
        session = connection.call(m.OpenSessionRequest(spec=spec, key=str(uuid.uuid4())), m.OpenSessionResponse).session
        if session.warning:
            logging.getLogger("gridloom").warning("session %s: %s", session.id, session.warning)
        return session
