"""Dask with two worker processes. For each line [tasks, times] it prints how many milliseconds each of those maps took."""

import json
import logging
import sys
import time

from distributed import Client, LocalCluster


def square(n):
    return n * n


def timed(client, tasks):
    started = time.perf_counter()
    values = client.gather(client.map(square, range(tasks), pure=False))
    took = 1000 * (time.perf_counter() - started)
    assert values == [n * n for n in range(tasks)]
    return took


if __name__ == "__main__":
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        for line in sys.stdin:
            tasks, times = json.loads(line)
            print(json.dumps([timed(client, tasks) for _ in range(times)]), flush=True)
