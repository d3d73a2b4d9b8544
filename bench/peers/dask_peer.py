"""Dask with two worker processes. Each line names a measurement and its arguments, and is answered in milliseconds."""

import json
import logging
import os
import sys
import time
import warnings

import numpy
from distributed import Client, LocalCluster


def square(n):
    return n * n


def echo(data):
    return data


def time_squares(client, tasks):
    started = time.perf_counter()
    values = client.gather(client.map(square, range(tasks), pure=False))
    took = 1000 * (time.perf_counter() - started)
    assert values == [n * n for n in range(tasks)]
    return took


def squares(client, tasks, times):
    return [time_squares(client, tasks) for _ in range(times)]


def echoes(client, tasks, size, scatter):
    inputs = [os.urandom(size) for _ in range(tasks)]
    started = time.perf_counter()
    given = client.scatter(inputs, hash=False, direct=True) if scatter else inputs
    values = client.gather(client.map(echo, given, pure=False), direct=scatter)
    took = 1000 * (time.perf_counter() - started)
    assert values == inputs
    return took


def negate(array):
    return -array


def arrays(client, tasks, scatter):
    inputs = list(numpy.random.default_rng().random((tasks, 125_000)))
    started = time.perf_counter()
    given = client.scatter(inputs, hash=False, direct=True) if scatter else inputs
    values = client.gather(client.map(negate, given, pure=False), direct=scatter)
    took = 1000 * (time.perf_counter() - started)
    assert all(numpy.array_equal(value, -given) for value, given in zip(values, inputs, strict=True))
    return took


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Sending large graph")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        for line in sys.stdin:
            [(name, arguments)] = json.loads(line).items()
            measure = {"squares": squares, "echoes": echoes, "arrays": arrays}[name]
            print(json.dumps(measure(client, **arguments)), flush=True)
