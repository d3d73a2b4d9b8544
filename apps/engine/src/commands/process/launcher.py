"""Starts an engine's short commands, one after another. launcher.ts says why.

A request is a length of four bytes, and then fields with a NUL between them: where to
open stdout and stderr, the directory, the number of arguments, the arguments, and each
variable's name and value. The answer is a line with the pid, which is 0 if nothing could
be started, and later a line with the wait status and the processor time in milliseconds.

It must make do with Debian's python3-minimal, where os.wait4 does not work.
"""

import os
import signal
import sys

ENGINE = os.getppid()


def start(request: bytes) -> int:
    stdout, stderr, cwd, count, *rest = request.split(b"\0")
    argv, variables = rest[: int(count)], rest[int(count) :]
    environment = dict(zip(variables[::2], variables[1::2]))
    os.chdir(cwd)
    spawn = os.posix_spawn
    if b"/" not in argv[0]:
        # It is this process's PATH that is searched.
        os.putenv(b"PATH", environment[b"PATH"])
        spawn = os.posix_spawnp
    return spawn(
        argv[0],
        argv,
        environment,
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_OPEN, 1, stdout, os.O_WRONLY, 0),
            (os.POSIX_SPAWN_OPEN, 2, stderr, os.O_WRONLY, 0),
        ],
        setpgroup=0,
        # Python ignores these, and a child would inherit that.
        setsigdef=[signal.SIGPIPE, signal.SIGXFSZ],
    )


def check_engine(*_: object) -> None:
    if os.getppid() != ENGINE:
        raise BrokenPipeError
    signal.alarm(1)


def children_ms() -> float:
    times = os.times()
    return 1000 * (times.children_user + times.children_system)


def supervise(pid: int) -> None:
    """Tells the engine of a command, and kills it if the engine is gone."""
    try:
        os.write(1, b"%d\n" % pid)
        # Or a stop command could not unmount the command's directory.
        os.chdir("/")
        before_ms = children_ms()
        signal.alarm(1)
        _, status = os.waitpid(pid, 0)
        signal.alarm(0)
        os.write(1, b"%d %.0f\n" % (status, children_ms() - before_ms))
    except BrokenPipeError:
        os.killpg(pid, signal.SIGKILL)
        raise


def main() -> None:
    signal.signal(signal.SIGALRM, check_engine)
    requests = sys.stdin.buffer
    while length := requests.read(4):
        try:
            pid = start(requests.read(int.from_bytes(length, "big")))
        except (OSError, LookupError, ValueError):
            os.write(1, b"0\n")
        else:
            supervise(pid)


if __name__ == "__main__":
    main()
