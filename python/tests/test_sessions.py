import os
import socket
import time

import pytest
from harness import lacking, until

import gridloom
from gridloom import context


def test_setup_runs_once_in_a_host_and_updates_reach_later_tasks(grid, tmp_path):
    session = grid.open_session(
        lambda n: n * sum(context().environment),
        setup=lambda first: [first],
        init=1,
        update=lambda rates, rate, replace: [rate] if replace else [*rates, rate],
        teardown=lambda rates: (tmp_path / "down").touch(),
        options={"recycle": {"on_session_end": True}},
    )
    with session:
        assert session.map([1, 2]) == [1, 2]
        session.append_state(10)
        assert session.map([1, 2]) == [11, 22]
        session.set_state(5)
        assert session.map([1, 2]) == [5, 10]
    until((tmp_path / "down").exists)


def test_a_session_is_steered_and_looked_at(grid):
    session = grid.open_session(lambda n: print("at", n) or 1 / n, name="steered", priority=0, labels={"desk": "fx"})
    submitted = session.submit([1, 0, 4, 5], name=lambda n, _: f"n{n}")
    assert (submitted.count, submitted.ranges) == (4, [range(4)])
    assert "priority" in str(session.explain())
    session.cancel_task("n5")
    assert session.pause().state == "paused"
    session.set_priority(8)
    session.resume()
    session.close()
    status = session.wait()
    assert (status.name, status.labels, status.priority, status.state) == ("steered", {"desk": "fx"}, 8, "failed")
    assert (status.counts.succeeded, status.counts.failed, status.counts.cancelled) == (2, 1, 1)
    results = sorted(grid.session(session.id).results(), key=lambda result: result.index)
    assert [result.value for result in results] == [1.0, None, 0.25, None]
    assert isinstance(results[1].exception, ZeroDivisionError)
    assert len(list(session.results(after=max(result.sequence for result in results) - 1))) == 1
    assert session.logs("n4") == "at 4\n"
    session.retry("n0")
    assert session.wait().counts.failed == 1 and len(list(session.tasks())[1].attempts) == 2
    assert session.skip("n0").counts.skipped == 1
    assert session.id in [each.id for each in grid.sessions()]
    session.delete()
    with pytest.raises(gridloom.GridloomError) as caught:
        session.status()
    assert caught.value.code == "not-found"


def test_a_failure_holds_what_comes_after_it(grid):
    with grid.open_session(lambda n: 1 / n) as session:
        session.submit([0], name="first")
        session.submit([1], after=["first"], fail_on_dependency_failure=True)
    assert session.wait().counts.failed == 2


def test_data_elements_are_named_by_the_input_or_the_session(grid, tmp_path):
    (tmp_path / "curves").write_bytes(b"curves")
    session = grid.open_session(
        lambda input: context().environment + context().data(input["book"]).path.read_bytes(),
        setup=lambda: context().data("curves").read(),
        data={"curves": grid.upload(tmp_path / "curves")},
    )
    with session:
        assert session.map([{"book": grid.upload(b" and book")}]) == [b"curves and book"]


def test_progress_and_a_posted_result_are_seen_while_a_task_runs(grid, gate):
    def work(_):
        context().progress(0.4)
        context().post_result({"so far": (1, 2)})
        gate()

    with grid.open_session(work) as session:
        session.submit([0])
        seen = next(task for task in session.watch_task(0) if task.value)
        assert (seen.state, seen.progress, seen.value) == ("running", 0.4, {"so far": (1, 2)})
        gate.open()
    assert [result.value for result in session.results()] == [{"so far": (1, 2)}]


def count_up(state):
    for step in range(state["from"], 6):
        if step == 3 and context().attempt == 1:
            os._exit(1)
        context().checkpoint({"from": step + 1, "seen": (seen := (*state["seen"], step))})
        state = {"seen": seen}
    return state["seen"], context().attempt


def test_a_task_goes_on_from_its_checkpoint_after_a_crash(grid, pool):
    wanted = ((0, 1, 2, 3, 4, 5), 2)
    with grid.open_session(count_up) as session:
        assert session.map([{"from": 0, "seen": ()}]) == [wanted]
    assert pool.submit(count_up, {"from": 0, "seen": ()}).result() == wanted


def test_a_task_that_is_moved_hears_its_signal_and_goes_on_elsewhere(grid, local, pool_name):
    def work(earlier):
        if earlier:
            return earlier, context().engine
        context().progress(0.1)
        context().signal.wait()
        context().checkpoint(context().engine)
        raise gridloom.TaskStopped

    first = local.add_engine(pool_name)
    with grid.open_session(work, pool=pool_name) as session:
        session.submit([None])
        next(task for task in session.watch_task(0) if task.progress)
        second = local.add_engine(pool_name)
        assert session.migrate(0) == 1
    assert [result.value for result in session.results()] == [(first.name, second.name)]


def test_subtasks_and_references_make_a_recursion(grid, pool):
    def fibonacci(n):
        if isinstance(n, list):
            return sum(n)
        if n < 2:
            return n
        task = context()
        [total] = task.submit([[task.result_of(index) for index in task.submit([n - 1, n - 2])]])
        return task.result_of(total)

    assert pool.submit(fibonacci, 7).result() == 13
    with grid.open_session(fibonacci) as session:
        assert session.map([6]) == [8]
    with grid.open_session(lambda pair: pair[0] + pair[1]) as other:
        assert other.map([(session.result_of(0), 1)]) == [9]


def test_subtasks_may_travel_with_the_result(grid):
    def split(n):
        context().submit([n - 1] * 2 if n else [], wait=False)

    with grid.open_session(split) as session:
        session.submit([5])
    assert session.wait().counts.succeeded == 63


def test_conditions_and_time_limits_hold(grid, local, pool_name):
    local.add_engine(pool_name)
    blade = local.add_engine(pool_name, "--property", "type=blade")
    options = {"engine_greylisting": True, "task_max_time": "500ms", "stop_grace": "10ms", "max_retries": 0}
    with grid.open_session(lambda s: time.sleep(s) or context().engine, pool=pool_name, options=options) as session:
        assert set(session.map([0] * 20, require=[{"property": "type", "op": "equal", "value": "blade"}])) == {
            blade.name
        }
        with pytest.raises(gridloom.TaskError, match="taskMaxTime|too long|time"):
            session.map([60])


def test_commands_take_and_give_files(grid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.txt").write_text("b\na\n")
    with grid.open_session() as session:
        session.submit_commands(
            [{"name": "sort", "run": "sort in.txt > out.txt", "inputs": ["in.txt"], "outputs": ["out.txt"]}]
        )
        session.barrier(check=True)
        session.submit_commands([{"argv": ["echo", "$HOME; it's text"]}, "exit 3"])
    assert {result.index: result.exit_code for result in session.results()}[3] == 3
    assert session.logs(2) == "$HOME; it's text\n"
    assert session.read_output("sort", "out.txt") == b"a\nb\n"
    assert session.fetch(to=tmp_path / "got").files == 1
    assert (tmp_path / "got/out.txt").read_text() == "a\nb\n"


def test_python_calls_a_javascript_library(grid, tmp_path):
    (tmp_path / "index.mjs").write_text(
        "export default ({ n, bytes }) => ({ big: BigInt(n) ** 40n, size: bytes.length });"
    )
    assert grid.push_library(tmp_path, name="powers", version="1").main == "index.mjs"
    assert "powers" in [library.name for library in grid.libraries()]
    with grid.open_session(libraries=["powers"]) as session:
        assert session.map([{"n": 3, "bytes": b"abc"}]) == [{"big": 3**40, "size": 3}]
        with pytest.raises(gridloom.Unsendable, match=r"input 0\['n'\] cannot be sent: it is a complex"):
            session.map([{"n": 1j}])


def test_a_task_in_the_sandbox_has_its_packages_and_no_files_or_network(grid, local, tmp_path):
    if not any(engine.properties["sandbox"] for engine in grid.engines()):
        lacking("a sandbox")
    (tmp_path / "secret").touch()
    port = int(local.connection["brokers"][0].rpartition(":")[2])

    def look():
        import numpy

        try:
            socket.create_connection(("127.0.0.1", port), 5).close()
        except OSError:
            return int(numpy.arange(4).sum()), (tmp_path / "secret").exists(), "cut off"
        return int(numpy.arange(4).sum()), (tmp_path / "secret").exists(), "connected"

    for sandbox, seen in {True: (6, False, "cut off"), False: (6, True, "connected")}.items():
        with gridloom.Executor(options={"sandbox": sandbox}) as pool:
            assert pool.submit(look).result() == seen
            assert pool.submit(len, bytearray(200_000)).result() == 200_000


def test_a_host_has_no_token_and_imports_neither_grpc_nor_protobuf(local):
    def look():
        import sys

        return [name for name in sys.modules if name.startswith(("grpc", "google.protobuf"))], str(os.environ)

    with gridloom.Executor(environment_id="fresh") as pool:
        modules, environment = pool.submit(look).result()
    assert modules == [] and local.connection["token"] not in environment
