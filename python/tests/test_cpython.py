"""
CPython's own tests of executors, imported from its installation. Every test of these classes runs.

Its other classes cannot apply. Those for `ThreadPoolExecutor` and `ProcessPoolExecutor` read their private threads, processes
and queues; `ExecutorDeadlockTest` wants one crash to break the whole pool; and `FutureTests` uses no executor.
"""

import pytest
from harness import lacking

import gridloom

try:
    from test import test_concurrent_futures as suite

    suite.ExecutorTest  # noqa: B018
except (ImportError, AttributeError):
    lacking("Debian's libpython3.11-testsuite")


class GridExecutor(gridloom.Executor):
    pass


class OnGrid(suite.ExecutorMixin):
    executor_type = GridExecutor


@pytest.fixture(autouse=True)
def importable_in_scripts(monkeypatch):
    """Some tests run a script that imports the executor by its name from `concurrent.futures`."""
    run = suite.assert_python_ok
    prelude = "import concurrent.futures, gridloom; concurrent.futures.GridExecutor = gridloom.Executor\n"
    monkeypatch.setattr(suite, "assert_python_ok", lambda flag, script: run(flag, prelude + script))


class TestExecutor(suite.ExecutorTest, OnGrid, suite.BaseTestCase):
    pass


class TestWait(suite.WaitTests, OnGrid, suite.BaseTestCase):
    pass


class TestAsCompleted(suite.AsCompletedTests, OnGrid, suite.BaseTestCase):
    pass


class TestInitializer(suite.InitializerMixin, OnGrid, suite.BaseTestCase):
    pass


class TestFailingInitializer(suite.FailingInitializerMixin, OnGrid, suite.BaseTestCase):
    pass


class TestShutdown(suite.ExecutorShutdownTest, OnGrid, suite.BaseTestCase):
    pass
