"""The main thread runs the tasks, as in any script. Another listens to the engine, for a stop, a reply or its end."""

from __future__ import annotations

import faulthandler
import io
import os
import sys
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import NoReturn, cast

from .. import _pickled
from .._values import raised
from .._values.reference import Referent
from .._values.value import CALL, Value, decode
from . import project, wire
from .context import Context, Running
from .hooks import Hooks, finish
from .port import Port
from .subtasks import CARRIED_BYTES, own_index, write_sequel

_Call = tuple[Callable[..., object], tuple[object, ...], dict[str, object]]
_OWN_FOLDER = os.path.dirname(os.path.dirname(__file__))
# A task may replace these.
_exit, _getpid, _getcwd = os._exit, os.getpid, os.getcwd


class Host:
    def __init__(self, hooks: Hooks | None) -> None:
        self._given = hooks
        self._hooks: Hooks = {}
        self._port = Port()
        self._work: SimpleQueue[tuple[wire.Message, threading.Event]] = SimpleQueue()
        self._output = wire.Output(False)
        self._origins: dict[str, str] = {}
        self._home = ""
        self._pid = _getpid()
        self._peak_bytes = 0

    def run(self) -> NoReturn:
        threading.Thread(target=self._listen, name="gridloom-host", daemon=True).start()
        while True:
            message, signal = self._work.get()
            kind = message["kind"]
            if kind == "batch":
                wire.say(kind="done", swollen=self._run_batch(message, signal))
            elif kind == "setup":
                self._prepare("the setup failed", self._set_up, message)
            elif kind == "update":
                self._prepare("a state update failed", self._update, message)
            elif kind == "teardown":
                if teardown := self._hooks.get("teardown"):
                    finish(teardown(self._port.environment))
                sys.exit(0)

    def _listen(self) -> None:
        # A stop comes only once a batch is down to its last task, so one signal does for a batch.
        signal = threading.Event()
        try:
            for message in wire.messages():
                if message["kind"] == "abort":
                    signal.set()
                elif message["kind"] == "reply":
                    self._port.replies.put(message)
                else:
                    signal = threading.Event()
                    self._work.put((message, signal))
                del message
        finally:
            _exit(1)

    def _prepare(self, stage: str, step: Callable[[wire.Message], None], message: wire.Message) -> None:
        Running.context = Context(self._port, threading.Event(), -1, 0)
        try:
            step(message)
            self._home = _getcwd()
            answer = {"kind": "ready"}
        except BaseException as error:
            answer = {"kind": "setup-failed", "error": f"{stage}: {self._describe(error)[0]}"}
        Running.context = None
        self._output.flush()
        wire.say(**answer)

    def _set_up(self, message: wire.Message) -> None:
        if message["protocol"] != wire.VERSION:
            raise RuntimeError(f"this host does not know version {message['protocol']} of the protocol")
        port = self._port
        port.engine, port.takes_pickles = message["engine"], message["values"] == "whole"
        port.show(message["files"])
        self._output = wire.Output(message["pipes"])
        init = wire.value_of(message["init"], message)
        if self._given is not None:
            self._hooks = {**self._given, "init": (decode(init),)}
        elif init is not None:
            self._origins = project.install(message["path"])
            self._hooks = cast(Hooks, _pickled.loading.namespaces.load(init[1]))
        if setup := self._hooks.get("setup"):
            with _pickled.loading.namespaces.pinning():
                port.environment = finish(setup(*self._hooks["init"]))

    def _update(self, message: wire.Message) -> None:
        update, port = self._hooks.get("update"), self._port
        if update is None:
            raise TypeError("the session has a state update, and was opened with no update function")
        keywords = {"replace": message["replace"]} if self._hooks.get("takes_replace") else {}
        changed = finish(update(port.environment, decode(wire.value_of(message["value"], message)), **keywords))
        port.environment = port.environment if changed is None else changed

    def _run_batch(self, batch: wire.Message, signal: threading.Event) -> bool:
        """Returns whether the host has grown too large."""
        port, output = self._port, self._output
        if port.session not in ("", batch["sessionId"]):
            output.collect(keep=False)
            os.chdir(self._home)
        port.session = batch["sessionId"]
        if "files" in batch:
            port.show(batch["files"])
        spooled = 0
        started_ms = wire.now_ms()
        wire.write_frame(wire.BEGAN, b"", started_ms)
        for at, (index, attempt) in enumerate(zip(batch["indexes"], batch["attempts"], strict=True)):
            context = Running.context = Context(port, signal, index, attempt)
            failure = value = sequel = None
            try:
                value, sequel = self._run_task(batch, at, context)
            except BaseException as error:
                failure = self._describe(error)
            # A child that a task has forked must not go on as the host.
            if _getpid() != self._pid:
                _exit(1 if failure else 0)
            context._end()
            Running.context = None
            output.collect()
            ended_ms = wire.now_ms()
            if failure:
                if port.takes_pickles:
                    wire.write_frame(wire.THROWN, failure[1])
                wire.write_frame(wire.RAISED, failure[0].encode(errors="replace"), ended_ms, ended_ms - started_ms)
            else:
                if sequel:
                    wire.write_frame(wire.SEQUEL, sequel)
                spooled += wire.write_result(value, batch["spoolAt"] + spooled, ended_ms, ended_ms - started_ms)
            if batch["memoryBytes"] and self._may_swell(batch):
                return True
            started_ms = wire.now_ms()
            is_over = started_ms >= batch["deadlineMs"] or spooled >= wire.SPOOLED_BATCH_BYTES
            if is_over or (failure and batch["endOnFailure"]):
                break
        return False

    def _run_task(self, batch: wire.Message, at: int, context: Context) -> tuple[Value, bytes | None]:
        if _getcwd() != self._home:
            os.chdir(self._home)
        if at == 0 and (saved := batch.get("saved")):
            context._posted, context._batches = wire.value_of(saved.get("posted"), batch), saved["batches"]
        function, args, keywords = self._load(batch, at, context)
        result = finish(function(*args, **keywords))
        value = handed_to = None
        if isinstance(result, Referent):
            handed_to = own_index(result, context.session)
            if handed_to == context.index:
                raise ValueError("the result refers to the task itself, which is a cycle")
        else:
            value = context._posted if result is None else self._port.encode(result, "the result")
        if context._unsent and not (batch["carries"] and sum(each.bytes for each in context._unsent) <= CARRIED_BYTES):
            context._send_subtasks()
        return value, write_sequel(context._unsent, handed_to) if context._unsent or handed_to is not None else None

    def _load(self, batch: wire.Message, at: int, context: Context) -> _Call:
        given = batch["referenced"][at] if "referenced" in batch else None
        referenced = _pickled.loading.referenced = [decode(wire.value_of(each, batch)) for each in given or ()]
        value = wire.value_of(batch["inputs"][at], batch)
        try:
            input = decode(value, referenced)
        finally:
            _pickled.loading.referenced = ()
        if value and value[0] == "cbor" and value[1].startswith(CALL):
            call = cast(_Call, input)
            context._function = call[0]
            return call
        function = self._hooks.get("function")
        if function is None:
            raise TypeError("this session is an Executor's, so each of its tasks must bring its own function")
        return function, (input,), {}

    def _describe(self, error: BaseException) -> tuple[str, bytes]:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename.startswith(_OWN_FOLDER):
            frames = frames.tb_next
        if isinstance(error, ModuleNotFoundError) and "requirements=" not in error.msg:
            remedy = "install it there, or name it in requirements="
            error.msg = f"{error.msg} in {sys.executable} on engine {self._port.engine}; {remedy}"
            error.args = (error.msg,)
        return raised.describe(error, frames, self._origins)

    def _may_swell(self, batch: wire.Message) -> bool:
        """Where there is no /proc, as in a sandbox, a new peak only ends the batch, and the engine measures."""
        try:
            with open("/proc/self/statm") as file:
                return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") > batch["memoryBytes"]
        except OSError:
            import resource

            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            earlier, self._peak_bytes = self._peak_bytes, peak
            return peak > max(earlier, batch["memoryBytes"])


def main(hooks: Hooks | None = None) -> NoReturn:
    """Without `hooks`, the session's `init` has them. With them, it is what their `setup` is called with."""
    faulthandler.enable()
    for descriptor in range(wire.FROM_ENGINE, wire.STDERR + 1):
        try:
            os.set_inheritable(descriptor, False)
        except OSError:
            pass
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    Host(hooks).run()
