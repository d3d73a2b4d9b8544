"""A grid of this process's own. It is kept until the process ends, however that happens, so that later pools start at once."""

from __future__ import annotations

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from importlib.util import find_spec
from pathlib import Path

from ..errors import GridloomError
from .locate import Location

_lock = threading.Lock()
#: Each with its number of slots, or 0 for one to a core, and its pool.
_grids: list[tuple[subprocess.Popen[bytes], int, str, Location]] = []


def _command() -> list[str]:
    if find_spec("gridloom_grid"):
        return [sys.executable, "-m", "gridloom_grid"]
    if found := shutil.which("gridloom"):
        return [found]
    built = Path(__file__).parent.joinpath("../../../../dist/lib/cli.js").resolve()
    if built.exists() and (node := shutil.which("node")):
        return [node, str(built)]
    raise GridloomError(
        "no grid is named or running, and a temporary one needs the gridloom command: install the wheel gridloom_grid, "
        "or name a grid with GRIDLOOM_BROKER",
        "unreachable",
    )


def temporary_grid(least_slots: int, pool: str) -> Location:
    slots = least_slots if least_slots > 1 else 0
    with _lock:
        for process, has, own_pool, location in _grids:
            if own_pool == pool and (has >= slots > 0 or has == slots) and process.poll() is None:
                return location
        flags = ["--temporary", pool, *(["--slots", str(slots)] if slots else [])]
        with tempfile.TemporaryFile() as complaints:
            # Ctrl-C is for this process, which may go on, as a notebook does.
            process = subprocess.Popen(
                [*_command(), "up", *flags],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=complaints,
                start_new_session=True,
            )
            assert process.stdout
            try:
                with process.stdout:
                    ready = json.loads(process.stdout.readline())
            except BaseException as error:
                _stop(process)
                if not isinstance(error, ValueError):
                    raise
                complaints.seek(0)
                cause = complaints.read().decode(errors="replace").strip()
                raise GridloomError(f"a temporary grid did not start: {cause}", "unreachable") from None
        location = Location(broker=",".join(ready["brokers"]), token=ready["token"], tls=False)
        _grids.append((process, slots, pool, location))
        return location


def _stop(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    process.stdin.close()
    process.terminate()
    process.wait()


@atexit.register
def _stop_all() -> None:
    while _grids:
        _stop(_grids.pop()[0])


def _disown() -> None:
    while _grids:
        process = _grids.pop()[0]
        assert process.stdin
        process.stdin.close()
        process.returncode = 0


os.register_at_fork(after_in_child=_disown)
