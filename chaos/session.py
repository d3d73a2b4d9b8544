"""Opens a session whose Python function does what task.mjs does, and prints its id."""

import random
import sys
import time

import gridloom


def run(input):
    context = gridloom.context()

    def note(event, detail):
        with open(input["ledger"], "a") as file:
            file.write(f"{event} {context.index} {context.attempt} {detail}\n")

    note("start", input.get("step", 0))
    for step in range(input.get("step", 0) + 1, input.get("steps", 0) + 1):
        if context.signal.wait(0.2):
            raise gridloom.TaskStopped
        context.checkpoint({**input, "step": step})
        note("checkpoint", step)
    note("end", value := random.getrandbits(48))
    if input.get("handOver"):
        [subtask] = context.submit([{"ledger": input["ledger"], "parts": input["parts"]}])
        return context.result_of(subtask)
    return b"".join(input["parts"])[::-1] if "parts" in input else value


def connect():
    """A first connection does not wait for a grid that is down."""
    deadline = time.monotonic() + 300
    while True:
        try:
            return gridloom.connect(reconnect_timeout="5m")
        except gridloom.GridloomError as error:
            if error.code != "unreachable" or time.monotonic() > deadline:
                raise
        time.sleep(0.5)


with connect() as grid:
    print(grid.open_session(run, name=sys.argv[1], options={"max_retries": 0, "max_lost_attempts": 1000}).id)
