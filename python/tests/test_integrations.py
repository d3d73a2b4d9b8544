import os
import re
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from harness import write
from snakemake.common import tests as snakemake_tests

import gridloom.joblib  # noqa: F401 (it registers the backend)


def test_joblibs_own_tests_pass(tmp_path):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-p", "joblib_suite"]
    ended = subprocess.run(
        [*command, "--pyargs", "joblib.test.test_parallel"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parent)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stdout[-20_000:]
    assert int(re.search(r"(\d+) passed", ended.stdout)[1]) > 50


def test_joblib_runs_nothing_here_when_the_grid_is_empty(pool_name):
    with joblib.parallel_config(backend="gridloom", pool=pool_name):
        assert joblib.effective_n_jobs(-1) == 2


def test_joblib_hears_of_a_failure():
    with joblib.parallel_config(backend="gridloom"), pytest.raises(ZeroDivisionError):
        joblib.Parallel()(joblib.delayed(divmod)(1, n) for n in range(-50, 50))


class TestSnakemake(snakemake_tests.TestWorkflowsLocalStorageBase):
    __test__ = True

    def get_executor(self):
        return "gridloom"

    def get_executor_settings(self):
        from snakemake_executor_plugin_gridloom import ExecutorSettings

        return ExecutorSettings()


def test_snakemake_shows_why_a_job_failed_and_keeps_secrets_out_of_commands(grid, tmp_path):
    rules = """
        envvars: "DESK_KEY"
        rule last:
            input: "key.txt"
            output: "never.txt"
            shell: "echo no curve for $((6 * 7)) >&2; exit 1"
        rule first:
            output: "key.txt"
            threads: 2
            shell: "echo $DESK_KEY {threads} > {output}"
        """
    write(tmp_path / "Snakefile", rules)
    command = [sys.executable, "-m", "snakemake", "--executor", "gridloom", "--jobs", "2", "--gridloom-priority", "7"]
    env = os.environ | {"DESK_KEY": "hunter2", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    ended = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert ended.returncode == 1 and "no curve for 42" in ended.stderr
    assert (tmp_path / "key.txt").read_text() == "hunter2 2\n"
    session = grid.session(re.search(r"Gridloom session: (\w+)", ended.stderr)[1])
    assert (session.wait().priority, [task.name for task in session.tasks()]) == (7, ["first", "last"])
    assert "hunter2" not in str([task.command for task in session.tasks()]) + ended.stderr
