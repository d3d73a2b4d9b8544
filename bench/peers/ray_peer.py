"""Ray with two worker processes. Each line asks for a number of squares, and is answered in milliseconds."""

import json
import logging
import sys
import time
from unittest import mock

import ray
from ray._private.node import Node


@ray.remote
def square(n):
    return n * n


def time_squares(tasks):
    started = time.perf_counter()
    values = ray.get([square.remote(n) for n in range(tasks)])
    took = 1000 * (time.perf_counter() - started)
    assert values == [n * n for n in range(tasks)]
    return took


def no_api_server(node, **_):
    """It asks the clouds' metadata services where it runs, even with the dashboard and the usage statistics off."""
    node._webui_url = ""


if __name__ == "__main__":
    with mock.patch.object(Node, "start_api_server", no_api_server):
        ray.init(
            address="local",
            num_cpus=2,
            num_gpus=0,
            object_store_memory=256 * 2**20,
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
        )
    for line in sys.stdin:
        print(json.dumps(time_squares(json.loads(line))), flush=True)
    ray.shutdown()
