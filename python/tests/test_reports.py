"""What the Python users of other systems have reported. Each test is named for what must hold here."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys

import numpy
import pytest
from harness import ROOT, LocalGrid, is_alive, lines_of, offer_tariff, other_python, run_script, until, write

import gridloom
from gridloom._client import connection


def test_a_late_engine_without_the_projects_folder_runs_its_code(local, grid, pool_name, tmp_path):
    project = tmp_path / "project"
    write(project / "desk/__init__.py", "")
    write(project / "desk/rate.txt", "7")
    write(project / "desk/.git/config", "secret")
    write(project / "desk/env/pyvenv.cfg", "")
    write(project / "lazy.py", "FEE = 1")
    write(
        project / "desk/pricing.py",
        """
        import os, pathlib
        def price(n):
            import lazy
            here = pathlib.Path(__file__).parent
            return n * int((here / "rate.txt").read_text()) + lazy.FEE, sorted(set(os.listdir(here)) - {"__pycache__"})
        """,
    )
    script = """
        import sys, gridloom
        from desk.pricing import price
        with gridloom.connect() as grid, grid.open_session(price, pool=sys.argv[1]) as session:
            session.submit([6])
            print(session.id)
        """
    id = run_script(project, script, pool_name)
    shutil.rmtree(project)
    local.add_engine(pool_name)
    assert [result.value for result in grid.session(id).results()] == [(43, ["__init__.py", "pricing.py", "rate.txt"])]


def test_after_a_reload_new_calls_use_the_new_code_and_queued_calls_the_old(local, pool_name, tmp_path, monkeypatch):
    import importlib

    monkeypatch.syspath_prepend(tmp_path)
    write(tmp_path / "edited.py", "def version(): return 'old'")
    edited = importlib.import_module("edited")
    with gridloom.Executor(pool=pool_name) as pool:
        queued = pool.submit(edited.version)
        write(tmp_path / "edited.py", "def version(): return 'newer'")
        importlib.reload(edited)
        later = pool.submit(edited.version)
        local.add_engine(pool_name)
        assert (queued.result(), later.result()) == ("old", "newer")
    del sys.modules["edited"]


def test_an_engine_with_another_minor_version_gets_no_task_and_another_patch_version_is_fine(local, pool_name):
    own = f"3.{sys.version_info.minor}"
    local.add_engine(pool_name, "--python", other_python("3.10"), slots=2)
    with gridloom.Executor(pool=pool_name, interpreter_timeout=None) as pool:
        futures = [pool.submit(lambda: (gridloom.context().engine, sys.version)) for _ in range(20)]
        until(lambda: f"without Python {own} (only 3.10)" in str(pool.session.explain()))
        fit = local.add_engine(pool_name, "--python", other_python(own))
        [(engine, version)] = {future.result() for future in futures}
        assert engine == fit.name and version.startswith(own) and version.split()[0] != sys.version.split()[0]
        properties = {
            each.name: each.properties["python"] for each in pool._pool.grid.engines() if each.pool == pool_name
        }
        assert sorted(properties.values()) == ["3.10", own]


def test_with_no_matching_interpreter_a_call_fails_and_names_both_versions(local, pool_name):
    local.add_engine(pool_name, "--python", other_python("3.10"))
    refused = pytest.raises(gridloom.BrokenGrid, match=rf"without Python 3\.{sys.version_info.minor} \(only 3\.10\)")
    with gridloom.Executor(pool=pool_name, interpreter_timeout="1s") as pool, refused:
        pool.submit(abs, 1).result()


def test_of_ten_thousand_tasks_only_the_segfault_and_the_exit_fail(pool):
    def work(n):
        return ctypes.string_at(0) if n == 3000 else sys.exit(0) if n == 7000 else n

    futures = [pool.submit(work, n) for n in range(10_000)]
    errors = {n: str(error) for n, future in enumerate(futures) if (error := future.exception())}
    assert list(errors) == [3000, 7000]
    assert "SIGSEGV" in errors[3000] and "string_at" in errors[3000] and "sys.exit(0)" in errors[7000]
    assert all(future.result() == n for n, future in enumerate(futures) if n not in errors)


def test_a_cancelled_native_loop_frees_its_slot(local, pool_name, tmp_path):
    def spin():
        (tmp_path / "pid").write_text(f"{os.getpid()}\n")
        # It holds the interpreter's lock throughout.
        return sum(range(10**15))

    local.add_engine(pool_name)
    with gridloom.Executor(pool=pool_name, options={"stop_grace": "200ms"}) as pool:
        spinning, after = pool.submit(spin), pool.submit(abs, -1)
        [pid] = until(lambda: lines_of(tmp_path / "pid"))
        assert not spinning.cancel()
        spinning.stop()
        assert (spinning.cancelled(), after.result(), is_alive(pid)) == (True, 1, False)


def test_two_hundred_fits_on_50_mb_upload_it_once_and_each_engine_fetches_it_once(local, pool_name, monkeypatch):
    import joblib

    import gridloom.joblib  # noqa: F401 (it registers the backend)

    sent = []
    call, put_blob = connection._Line.call, connection.Connection.put_blob
    monkeypatch.setattr(connection._Line, "call", lambda *args: sent.append(args[1].ByteSize()) or call(*args))
    monkeypatch.setattr(
        connection.Connection, "put_blob", lambda *args: sent.append(sum(map(len, args[1]()))) or put_blob(*args)
    )
    engines = [local.add_engine(pool_name, slots=2) for _ in range(2)]
    samples = numpy.random.default_rng(1).random((62_500, 100))
    with joblib.parallel_config(backend="gridloom", pool=pool_name):
        means = joblib.Parallel()(joblib.delayed(lambda x, at: x[at].mean())(samples, at) for at in range(200))
    assert means == [samples[at].mean() for at in range(200)]
    assert 50e6 < sum(sent) < 52e6
    fetched = [engine.metric("gridloom_engine_fetched_bytes_total") for engine in engines]
    assert 50e6 < max(fetched) < 52e6


@pytest.mark.parametrize("slots", [1, 2])
def test_threadpoolctl_reports_the_tasks_slots(slots):
    def threads():
        import sklearn.cluster  # noqa: F401
        import threadpoolctl

        return {(each["user_api"], each["num_threads"]) for each in threadpoolctl.threadpool_info()}

    with gridloom.Executor(resources={"slots": slots}) as pool:
        assert pool.submit(threads).result() == {("blas", slots), ("openmp", slots)}


@pytest.fixture
def index(tmp_path):
    return offer_tariff(tmp_path)


def test_eight_cold_slots_build_an_environment_once(local, pool_name, index, tmp_path):
    uv = write(
        tmp_path / "uv", f'#!/bin/sh\necho "$*" >> {tmp_path}/calls\nexec {ROOT}/node_modules/.python/bin/uv "$@"'
    )
    uv.chmod(0o755)
    local.add_engine(pool_name, "--uv", uv, slots=8)

    def meet(n):
        import time

        import tariff

        (tmp_path / f"here-{n}").touch()
        while len(list(tmp_path.glob("here-*"))) < 8:
            time.sleep(0.01)
        return tariff.RATE

    for _ in range(2):
        with gridloom.Executor(pool=pool_name, requirements=["tariff>=1"], env=index, initializer=int) as pool:
            assert list(pool.map(meet, range(8))) == [12] * 8
    assert sum("pip install" in line for line in lines_of(tmp_path / "calls")) == 1


def test_a_requirement_that_does_not_resolve_is_named(index):
    with gridloom.Executor(requirements=["tariff>=2"], env=index) as pool:
        errors = {str(future.exception()) for future in [pool.submit(abs, n) for n in range(20)]}
    [error] = errors
    assert "requirements could not be installed" in error and "tariff>=2" in error


def test_a_new_process_collects_every_result_after_the_client_and_its_broker_are_killed(tmp_path, gate):
    own = LocalGrid(tmp_path, slots=2)
    script = f"""
        import os, time, gridloom
        def square(n):
            while n >= 250 and not os.path.exists({str(tmp_path / "gate")!r}):
                time.sleep(0.01)
            return n * n
        pool = gridloom.Executor()
        futures = [pool.submit(square, n) for n in range(500)]
        pool.flush()
        futures[0].result()
        print(pool.session.id, flush=True)
        time.sleep(600)
        """
    try:
        command = [sys.executable, write(tmp_path / "client/main.py", script)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=os.environ | {"GRIDLOOM_DATA": str(own.data)}
        ) as client:
            id = client.stdout.readline().decode().strip()
            client.kill()
        [broker] = own.connection["pids"]["brokers"]
        os.kill(broker, signal.SIGKILL)
        gate.open()
        until(lambda: own.connection["pids"]["brokers"] not in ([], [broker]))
        with gridloom.connect(data=own.data) as grid:
            session = grid.session(id)
            session.close()
            assert sorted((result.index, result.value) for result in session.results()) == [
                (n, n * n) for n in range(500)
            ]
    finally:
        own.stop()


def test_a_client_rides_out_the_death_of_its_broker_and_its_engine(tmp_path):
    own = LocalGrid(tmp_path, slots=2)
    try:
        with gridloom.connect(data=own.data) as grid, gridloom.Executor(grid=grid) as pool:
            values = pool.map(lambda n: -n, range(30_000), buffersize=5000)
            for n, value in enumerate(values):
                assert value == -n
                if n in (3000, 15_000):
                    os.kill(own.connection["pids"]["brokers" if n == 3000 else "engines"][0], signal.SIGKILL)
            assert (n, pool.session.status().counts.total) == (29_999, 30_000)
    finally:
        own.stop()


def test_a_thousand_tasks_of_which_a_tenth_raise_import_once_a_slot(local, pool_name, tmp_path):
    local.add_engine(pool_name, slots=2)
    write(
        tmp_path / "heavy.py",
        f"""
        with open({str(tmp_path / "imports")!r}, "a") as file:
            print("imported", file=file)
        def invert(n):
            return 1 / (n % 10)
        """,
    )
    script = """
        import sys, gridloom, heavy
        with gridloom.Executor(pool=sys.argv[1]) as pool:
            futures = [pool.submit(heavy.invert, n) for n in range(1000)]
        print(sum(isinstance(future.exception(), ZeroDivisionError) for future in futures))
        """
    assert run_script(tmp_path, script, pool_name) == "100"
    assert len(lines_of(tmp_path / "imports")) - 1 in (1, 2)


def test_an_argument_that_cannot_be_pickled_is_named_and_quantlib_objects_from_setup_work(pool, grid):
    import QuantLib as ql

    def build_curve():
        return ql.FlatForward(ql.Date(1, 1, 2030), 0.05, ql.Actual365Fixed())

    def discount(years, market):
        return market["curve"].discount(years)

    with pytest.raises(TypeError, match=r"argument 2 of discount\['curve'\].*cannot be pickled.*SwigPyObject"):
        pool.submit(discount, 1.0, {"curve": build_curve()}).result()
    with grid.open_session(lambda years: gridloom.context().environment.discount(years), setup=build_curve) as session:
        assert session.map([1.0, 2.0]) == [build_curve().discount(years) for years in (1.0, 2.0)]
