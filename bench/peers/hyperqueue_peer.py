"""HyperQueue's own server and one worker. Each line asks for a number of commands, and is answered in milliseconds."""

import json
import os
import sys
import time
from pathlib import Path

from hyperqueue import Job, LocalCluster
from hyperqueue.cluster import WorkerConfig


def time_commands(client, argv, count):
    job = Job()
    tasks = [job.program(argv, stdout=None, stderr=None) for _ in range(count)]
    # Its client looks for a job's end only once a second, so one more task tells the time.
    clock = Path("clock").resolve()
    job.program(["date", "+%s%N"], stdout=str(clock), stderr=None, deps=tasks)
    started_ns = time.time_ns()
    client.wait_for_jobs([client.submit(job)])
    return (int(clock.read_text()) - started_ns) / 1e6


if __name__ == "__main__":
    # Its server prints to stdout.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    with LocalCluster(worker_config=WorkerConfig(cores=int(os.environ["SLOTS"]))) as cluster:
        client = cluster.client()
        for line in sys.stdin:
            print(json.dumps(time_commands(client, **json.loads(line))), file=answers, flush=True)
