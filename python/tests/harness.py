"""A real grid for the tests, from the built command line."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
import urllib.request
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CLI = [shutil.which("node"), str(ROOT / "dist/lib/cli.js")]


def until(ask, seconds=60):
    deadline = time.monotonic() + seconds
    while not (answer := ask()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return answer


def lacking(what):
    if os.environ.get("GRIDLOOM_TEST_NO_SKIPS"):
        pytest.fail(f"{what} is not installed, and no test may be skipped")
    pytest.skip(f"{what} is not installed; .ci/install brings it")


def other_python(version):
    path = ROOT / "node_modules/.tools/pythons" / version / "bin/python3"
    return str(path.resolve()) if path.exists() else lacking(f"Python {version}")


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def run_script(folder, text, *args, python=sys.executable, **env):
    """Runs it as a user's program in that folder, and returns what it printed."""
    script = write(folder / "main.py", text)
    ended = subprocess.run(
        [python, script, *map(str, args)], cwd=folder, env=os.environ | env, capture_output=True, text=True, check=False
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout.strip()


def offer_tariff(folder):
    """The variables with which uv finds one package, `tariff`, and asks no server."""
    with zipfile.ZipFile(folder / "tariff-1.2-py3-none-any.whl", "w") as wheel:
        wheel.writestr("tariff.py", "RATE = 12")
        wheel.writestr("tariff-1.2.dist-info/METADATA", "Metadata-Version: 2.1\nName: tariff\nVersion: 1.2\n")
        wheel.writestr("tariff-1.2.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr("tariff-1.2.dist-info/RECORD", "")
    return {"UV_FIND_LINKS": str(folder), "UV_OFFLINE": "1"}


def lines_of(path):
    return path.read_text().splitlines() if path.exists() else []


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False).stdout
    return state.strip()[:1] not in ("", "Z")


class Service:
    def __init__(self, log, args, ready, env=None):
        self.log = log
        with open(log, "w") as file:
            self.process = subprocess.Popen(
                [*CLI, *map(str, args)], cwd=log.parent, stdout=file, stderr=file, env=os.environ | (env or {})
            )
        until(lambda: ready in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def metric(self, name):
        port = json.loads(next(line for line in lines_of(self.log) if "the engine is ready" in line))["httpPort"]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        lines = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def stop(self):
        self.process.terminate()
        self.process.wait()


class LocalGrid:
    def __init__(self, folder, slots):
        self.folder = folder
        self.data = folder / "data"
        self.engines = []
        args = ["up", "--data", self.data, "--port", 0, "--slots", slots]
        self.up = Service(folder / "up.log", args, "The grid is ready")

    @property
    def connection(self):
        return json.loads((self.data / "connection.json").read_text())

    def add_engine(self, pool, *flags, slots=1, env=None):
        name = f"{pool}-{len(self.engines)}"
        args = ["engine", "--data", self.data, "--name", name, "--pool", pool, "--slots", slots, "--grace", "0s"]
        args += ["--join-timeout", "60s", *flags]
        self.engines.append(engine := Service(self.folder / f"{name}.log", args, "the engine is ready", env))
        engine.name = name
        return engine

    def stop_engines(self):
        while self.engines:
            self.engines.pop().stop()

    def cli(self, *args):
        return subprocess.run([*CLI, *map(str, args), "--data", self.data], capture_output=True, text=True, check=False)

    def stop(self):
        self.stop_engines()
        self.up.stop()
