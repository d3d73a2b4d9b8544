import os
import tempfile
import uuid
from pathlib import Path

import pytest
from harness import LocalGrid

import gridloom


@pytest.fixture(scope="session", autouse=True)
def shared_grid():
    """It has one engine with five slots. Every test finds it as a user's program would."""
    with tempfile.TemporaryDirectory(prefix="gridloom-test-") as folder:
        grid = LocalGrid(Path(folder), slots=5)
        os.environ["GRIDLOOM_DATA"] = str(grid.data)
        yield grid
        grid.stop()


@pytest.fixture
def local(shared_grid):
    yield shared_grid
    shared_grid.stop_engines()


@pytest.fixture
def pool_name():
    """A pool that has no engine yet."""
    return f"p{uuid.uuid4().hex[:8]}"


@pytest.fixture
def grid():
    with gridloom.connect() as connected:
        yield connected


@pytest.fixture
def pool():
    with gridloom.Executor() as executor:
        yield executor


@pytest.fixture
def gate(tmp_path):
    """Tasks call it to wait, so that a test decides when they end. Ask for it after `pool`, so that it opens first."""
    path = tmp_path / "gate"

    def wait(value=None):
        import time

        path.with_name("reached").touch()
        while not path.exists():
            time.sleep(0.01)
        return value

    wait.open = path.touch
    wait.is_reached = path.with_name("reached").exists
    yield wait
    path.touch()
