"""Gridloom's executor or the standard library's, on two workers. Each line is answered with a rate in tasks a second."""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy

import gridloom


def square(n):
    return n * n


def negate(array):
    return -array


def mapped(pool, tasks):
    started = time.perf_counter()
    values = list(pool.map(square, range(tasks)))
    took = time.perf_counter() - started
    assert values == [n * n for n in range(tasks)]
    return tasks / took


def submitted(pool, tasks):
    started = time.perf_counter()
    values = [future.result() for future in [pool.submit(square, n) for n in range(tasks)]]
    took = time.perf_counter() - started
    assert values == [n * n for n in range(tasks)]
    return tasks / took


def arrays(pool, tasks):
    inputs = list(numpy.random.default_rng().random((tasks, 125_000)))
    started = time.perf_counter()
    values = list(pool.map(negate, inputs))
    took = time.perf_counter() - started
    assert all(numpy.array_equal(value, -given) for value, given in zip(values, inputs, strict=True))
    return tasks / took


def stops(pool, _):
    """Milliseconds from the stop of a native loop on each slot until another task has run."""
    spinning = [pool.submit(sum, range(10**15)) for _ in range(2)]
    time.sleep(1)
    after, started = pool.submit(int), time.perf_counter()
    spinning[0].stop()
    after.result()
    took = time.perf_counter() - started
    spinning[1].stop()
    return 1000 * took


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as processes:
        # Its workers are forked before gRPC has started any thread.
        processes.submit(int).result()
        with gridloom.Executor(options={"stop_grace": "200ms"}) as grid:
            for line in sys.stdin:
                pool, work, tasks = json.loads(line)
                measure = {"map": mapped, "submit": submitted, "arrays": arrays, "stop": stops}[work]
                print(measure({"gridloom": grid, "processes": processes}[pool], tasks), flush=True)
