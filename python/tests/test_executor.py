import asyncio
import concurrent.futures
import os
import pickle
import sys
import threading
import time
import traceback

import numpy
import pytest
from harness import lines_of, run_script, until, write

import gridloom


def test_functions_lambdas_and_closures_run_elsewhere(pool):
    offset = 10
    assert isinstance(pool, concurrent.futures.Executor)
    assert list(pool.map(lambda a, b: a * b + offset, range(3), [4, 5, 6])) == [10, 15, 22]
    assert pool.submit(int, "ff", base=16).result() == 255
    assert pool.submit(os.getpid).result() != os.getpid()


VALUES = [
    *(None, True, 0, -0.0, 2**53, -(2**80), float("inf"), 0.1, 1e300, 1j, "", "\ud800", "żółw\0", b"", b"\0\xff"),
    *(bytearray(b"a"), (), (1, [2]), {1: 2}, {"$result": 0}, {"a": {1.0}}, [1.0, 1], range(3), "x" * 70_000),
    *(b"y" * 3_000_000, list(range(20_000))),
]


def test_every_value_comes_back_as_it_was(pool, grid):
    with grid.open_session(lambda value: value) as session:
        for back in (list(pool.map(lambda value: value, VALUES)), session.map(VALUES)):
            assert [repr(each) for each in back] == [repr(each) for each in VALUES]


def test_arrays_keep_their_layout_and_can_be_written_to(pool):
    def double(array):
        array *= 2
        return array

    base = numpy.arange(200_000.0).reshape(400, 500)
    arrays = [base, base.T, base[::2, 1:], base.astype(">i4"), base[:1, :3], base]
    for given, back in zip(arrays, pool.map(double, arrays), strict=True):
        assert (back.dtype.kind, back.shape) == (given.dtype.kind, given.shape)
        assert numpy.array_equal(back, 2 * given) and back.flags.writeable


def test_an_argument_is_taken_as_it_is_at_the_call(pool):
    array = numpy.zeros(50_000)

    def changing():
        for number in range(40):
            array[:] = number
            yield array

    assert [future.result() for future in [pool.submit(max, each) for each in changing()]] == list(range(40))
    assert list(pool.map(numpy.max, changing())) == list(range(40))


def test_a_future_anywhere_in_an_argument_is_its_result(pool):
    squares = [pool.submit(pow, n, 2) for n in range(50)]
    assert pool.submit(sum, squares).result() == 40_425
    large = pool.submit(numpy.ones, 100_000)
    with gridloom.Executor() as other:
        assert (
            other.submit(lambda named: named["a"].sum() + named["b"], {"a": large, "b": squares[3]}).result() == 100_009
        )
    chain = pool.submit(int)
    for _ in range(30):
        chain = pool.submit(lambda n: n + 1, chain)
    assert chain.result() == 30


def test_a_task_whose_argument_failed_raises_the_same(pool):
    later = pool.submit(abs, pool.submit(abs, pool.submit(divmod, 1, 0)))
    assert isinstance(later.exception(), ZeroDivisionError)


class Refused(Exception):
    def __init__(self, trade, reason):
        super().__init__(f"{trade}: {reason}")
        self.trade = trade


def refuse(trade):
    raise Refused(trade, "no curve")


def test_an_exception_comes_back_as_itself_and_is_a_failure_that_is_not_retried(pool, local):
    with pytest.raises(Refused, match="^T1: no curve$") as caught:
        pool.submit(refuse, "T1").result()
    assert caught.value.trade == "T1"
    shown = "".join(traceback.format_exception(caught.value))
    assert f'File "{__file__}"' in shown and 'raise Refused(trade, "no curve")' in shown
    [task] = pool.session.tasks()
    assert (task.state, len(task.attempts)) == ("failed", 1)
    assert "Refused: T1: no curve" in local.cli("tasks", pool.session.id).stdout


def test_an_exception_is_retried_where_that_is_asked_for():
    def flaky():
        if gridloom.context().attempt < 3:
            raise OSError("not yet")
        return "done"

    with gridloom.Executor(options={"max_retries": 2, "retry_backoff": "1ms"}) as pool:
        assert pool.submit(flaky).result() == "done"


def test_a_crash_is_retried(pool):
    assert pool.submit(lambda: gridloom.context().attempt > 1 or os._exit(1)).result() is True


def test_cancel_succeeds_only_for_a_task_that_never_starts(gate, tmp_path):
    ledger = tmp_path / "ledger"

    def note(number):
        with open(ledger, "a") as file:
            print(number, file=file)

    with gridloom.Executor(1) as pool:
        first = pool.submit(gate, "ran")
        waiting = [pool.submit(note, number) for number in range(4)]
        until(gate.is_reached)
        pool.flush()
        assert (first.running(), waiting[0].running()) == (True, False)
        assert [first.cancel(), waiting[1].cancel(), waiting[3].cancel()] == [False, True, True]
        gate.open()
    assert (first.result(), waiting[0].cancel(), lines_of(ledger)) == ("ran", False, ["0", "2"])


def test_a_cancel_that_races_with_the_start_tells_the_truth(pool, tmp_path):
    def touch(number):
        time.sleep(0.004)
        (tmp_path / str(number)).touch()

    list(pool.map(touch, range(-50, 0)))
    futures = [pool.submit(touch, number) for number in range(600)]
    pool.flush()
    with concurrent.futures.ThreadPoolExecutor(16) as threads:
        cancelled = list(threads.map(lambda future: future.cancel(), futures[::-1]))[::-1]
    pool.shutdown()
    assert cancelled == [not (tmp_path / str(number)).exists() for number in range(600)]
    assert cancelled == [future.cancelled() for future in futures]


def test_futures_can_be_awaited_and_functions_may_be_async(pool):
    async def double(n):
        await asyncio.sleep(0)
        return 2 * n

    async def main():
        return await asyncio.gather(pool.submit(double, 2), asyncio.get_running_loop().run_in_executor(pool, abs, -3))

    assert asyncio.run(main()) == [4, 3]


def test_threads_may_share_an_executor_and_callbacks_may_submit(pool):
    with concurrent.futures.ThreadPoolExecutor(8) as threads:
        totals = threads.map(lambda base: sum(pool.map(abs, range(base, base + 500))), range(8))
        assert list(totals) == [sum(range(base, base + 500)) for base in range(8)]
    later = []
    pool.submit(time.sleep, 0.05).add_done_callback(lambda _: later.append(pool.submit(abs, -1)))
    assert until(lambda: later)[0].result() == 1


def test_map_with_a_buffer_reads_an_endless_input_as_it_goes(pool):
    read = []
    values = pool.map(abs, (read.append(n) or n for n in range(10**9)), buffersize=4)
    assert [next(values) for _ in range(10)] == list(range(10))
    assert len(read) == 14


def test_a_script_has_its_classes_its_initializer_its_output_and_a_bar(tmp_path):
    printed = run_script(
        tmp_path,
        """
        import dataclasses, sys
        import gridloom

        @dataclasses.dataclass
        class Trade:
            size: int

        RATE = None

        def start(rate):
            global RATE
            RATE = rate

        def price(trade):
            print("pricing", trade.size)
            return Trade(trade.size * RATE)

        sys.stderr = sys.stdout
        with gridloom.Executor(initializer=start, initargs=[3], progress=True) as pool:
            priced = list(pool.map(price, [Trade(1), Trade(2)]))
        print(priced == [Trade(3), Trade(6)])
        """,
    )
    assert all(part in printed for part in ("pricing 1\n", "pricing 2\n", "2/2")) and printed.endswith("True")


def test_hosts_are_recycled_after_so_many_tasks():
    with gridloom.Executor(1, max_tasks_per_child=2) as pool:
        pids = list(pool.map(lambda _: os.getpid(), range(6)))
    assert max(map(pids.count, pids)) <= 2


class LoadsBadly:
    def __reduce__(self):
        return divmod, (1, 0)


def test_a_result_that_cannot_travel_fails_only_its_own_task(pool):
    locked, unreadable, fine = pool.submit(lambda: [threading.Lock()]), pool.submit(LoadsBadly), pool.submit(abs, -1)
    with pytest.raises(pickle.PicklingError, match=r"the result\[0\], a _thread.lock, cannot be pickled"):
        locked.result()
    with pytest.raises(gridloom.TaskError, match="cannot be read here: ZeroDivisionError"):
        unreadable.result()
    assert fine.result() == 1


def test_a_missing_package_is_named_with_its_engine_and_a_remedy(pool):
    with pytest.raises(ModuleNotFoundError, match=r"'not_there' in .*python.* on engine .*requirements="):
        pool.submit(lambda: __import__("not_there")).result()


def test_a_package_that_the_engine_lacks_fails_a_session_at_once(tmp_path):
    write(tmp_path / "site-packages/only_here.py", "def f(x): return x")
    script = """
        import gridloom, only_here
        with gridloom.connect() as grid:
            try:
                grid.open_session(only_here.f).map([1])
            except gridloom.TaskError as error:
                print(error)
        """
    printed = run_script(tmp_path, script, PYTHONPATH=str(tmp_path / "site-packages"))
    assert f"No module named 'only_here' in {sys.executable}" in printed


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"priorty": 3}, "priorty.*priority"),
        ({"priority": 11}, "priority"),
        ({"options": {"maxRetries": 1}}, "maxRetries"),
        ({"options": {"task_max_time": "soon"}}, "task_max_time"),
        ({"requirements": "no-such-file.txt"}, "requirements"),
        ({"grid": "nowhere"}, "HOST:PORT"),
    ],
)
def test_a_bad_option_is_refused_at_once(keywords, words):
    with pytest.raises(ValueError, match=words):
        gridloom.Executor(**keywords)
