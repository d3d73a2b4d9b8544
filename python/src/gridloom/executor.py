from __future__ import annotations

import concurrent.futures
import itertools
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import ParamSpec, TypeVar, cast

from . import _pickled
from ._client import checks
from ._client.needs import task_spec
from ._client.opening import KEYS, Opening
from ._client.options import VALUES
from ._client.packing import Arguments, Packer
from ._client.pool import Pool
from ._client.progress import Bar
from ._client.receivers import Results
from ._client.tasks import Task
from ._host.hooks import Hooks
from ._values.value import CALL
from .errors import Invalid, Unsendable
from .future import Future
from .grid import Grid, connect, connect_or_start
from .session import Session

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")

_OWN_KEYS = ("resources", "limits", "max_tasks_per_child", "progress", "output")
#: Reading these runs none of the caller's code, which could change an array that has been read before.
_INERT = (list, tuple, range, itertools.repeat)


def _arguments(function: object, args: Iterable[object], keywords: Mapping[str, object]) -> list[tuple[str, object]]:
    name = getattr(function, "__name__", type(function).__name__)
    return [
        (f"the function {name}", function),
        *((f"argument {at} of {name}", value) for at, value in enumerate(args, 1)),
        *((f"the argument {key} of {name}", value) for key, value in keywords.items()),
    ]


class Executor(concurrent.futures.Executor):
    """
    Takes the place of `ProcessPoolExecutor`. `max_workers` caps how many of its tasks run at once, and `session` takes
    what `Grid.open_session` does. `grid` is a `Grid`, a broker's HOST:PORT or a manager's URL. Without it, the grid is found
    as the command line finds one; and with none named or running, a temporary one is started.
    """

    def __init__(
        self,
        max_workers: int | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[object] = (),
        *,
        grid: Grid | str | None = None,
        **session: object,
    ) -> None:
        if max_workers is not None and max_workers <= 0:
            raise ValueError("max_workers must be greater than 0")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        checks.only_known(session, (*KEYS, *_OWN_KEYS), "Executor")
        own = checks.fields({key: session.pop(key, None) for key in _OWN_KEYS}, None, "Executor")
        opening = _opening(session, max_workers, own.get("max_tasks_per_child"), initializer is not None)
        needs: dict[str, object] = {key: own[key] for key in ("resources", "limits") if key in own}
        self._spec = task_spec(needs) if needs else None
        self._width = self._spec.needs.resources.get("slots", 1) if self._spec else 1
        self._limit = max_workers
        self._pool_name = opening.spec.pool or "default"
        echoes = checks.flag(own.get("output", True), "output")
        bar = Bar(opening.spec.name or None) if checks.flag(own.get("progress", False), "progress") else None
        if isinstance(grid, str):
            found = connect(manager=grid) if "://" in grid else connect(broker=grid)
        elif grid is None:
            found = connect_or_start(
                (max_workers or 1) * self._width if max_workers or self._width > 1 else 0, self._pool_name
            )
        elif isinstance(grid, Grid):
            found = grid
        else:
            raise Invalid(f"grid: must be what gridloom.connect gave, or an address, not {grid!r}")
        self._pool = Pool(
            found, found is not grid, opening, Hooks(setup=initializer, init=tuple(initargs)), bar, echoes
        )
        weakref.finalize(self, self._pool.drop).atexit = False

    def __enter__(self) -> Executor:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C would have reached the workers of a process pool too.
        if kind is KeyboardInterrupt:
            self._pool.cancel()
        self.shutdown()

    @property
    def session(self) -> Session[object]:
        """The session that its calls go to. Another process can attach to it by its `id`."""
        with self._pool.lock:
            return self._pool.current()

    def submit(
        self, fn: Callable[Parameters, Value], /, *args: Parameters.args, **kwargs: Parameters.kwargs
    ) -> Future[Value]:
        """It returns at once, and calls that follow each other travel together. The arguments are taken as they are now."""
        return self._submit((fn, args, kwargs), lambda: _arguments(fn, args, kwargs), None)

    def map(
        self,
        fn: Callable[..., Value],
        *iterables: Iterable[object],
        timeout: float | None = None,
        chunksize: int = 1,
        buffersize: int | None = None,
    ) -> Iterator[Value]:
        """Tasks are batched as they travel, so `chunksize` is of use only for calls of a few microseconds."""
        if chunksize < 1:
            raise ValueError("chunksize must be >= 1.")
        if buffersize is not None and buffersize < 1:
            raise ValueError("buffersize must be None or > 0")
        deadline = None if timeout is None else time.monotonic() + timeout
        calls: Iterator[tuple[object, ...]] = zip(*iterables, strict=False)
        is_inert = buffersize is None and all(type(each) in _INERT for each in iterables)
        if chunksize == 1:
            return cast(Iterator[Value], self._map(fn, calls, deadline, buffersize, is_inert))
        chunks = ((fn, chunk) for chunk in iter(lambda: list(itertools.islice(calls, chunksize)), []))
        lists = cast(Iterator[list[Value]], self._map(_pickled.call_each, chunks, deadline, buffersize, is_inert))
        return (value for values in lists for value in values)

    def flush(self) -> None:
        """Returns once all that has been submitted is durable, and would outlive this process."""
        for session in list(self._pool._sessions):
            session._pipeline.sender.drain()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shut_down(wait, cancel_futures)

    @property
    def _broken(self) -> str | None:
        return self._pool.broken

    @property
    def _max_workers(self) -> int:
        """Dask keeps so many tasks out. An empty grid may be about to grow."""
        engines = [] if self._limit else self._pool.grid.engines()
        return self._limit or max(2, sum(each.slots // self._width for each in engines if each.pool == self._pool_name))

    def _submit(self, call: object, arguments: Arguments, packers: dict[str, Packer] | None) -> Future[Value]:
        """Calls that are given the same `packers` are known to have the same arrays."""
        pool = self._pool
        future: Future[Value] = Future(pool.bar)
        with pool.lock:
            pool.check_open()
            pipeline = pool.current()._pipeline
            packer = Packer(pipeline.sender.shelf, False, packers is not None)
            if packers is not None:
                packer = packers.setdefault(pipeline.session_id, packer)
            if pool.bar:
                pool.bar.grow()
            try:
                future._task = Task(pipeline, future, 0, self._spec, packer.pack(call, CALL, arguments))
                pipeline.sender.add(future._task)
            except Unsendable as error:
                task = future._task = Task(pipeline, future, 0, None, None)
                task.state, task.error, task.receiver = "dropped", error, None
                future._fail(task, error)
        return future

    def _map(
        self, fn: object, calls: Iterator[tuple[object, ...]], deadline: float | None, ahead: int | None, is_inert: bool
    ) -> Iterator[object]:
        pool, spec = self._pool, self._spec
        with pool.lock:
            pool.check_open()
            pipeline = pool.current()._pipeline
        packer, results = Packer(pipeline.sender.shelf, True, is_inert), Results(pool.bar)
        added = 0

        def add(count: int | None) -> None:
            nonlocal added
            for args in itertools.islice(calls, count):
                if pool.bar:
                    pool.bar.grow()
                try:
                    packed = packer.pack((fn, args, {}), CALL, lambda: _arguments(fn, args, {}))  # noqa: B023
                    with pool.lock:
                        pool.check_open()
                        task = results.open[added] = Task(pipeline, results, added, spec, packed)
                        pipeline.sender.add(task)
                except Unsendable as error:
                    results.put_failure(added, error)
                added += 1

        def values(executor: Executor | None) -> Iterator[object]:
            """One that still submits keeps its executor alive."""
            try:
                for position in itertools.count():
                    if position == added:
                        return
                    # Only the caller is to hold a value while it waits for the next.
                    held = deque([results.take(position, deadline)])
                    if executor:
                        add(1)
                    yield held.pop()
            finally:
                pool.withdraw_later(results.abandon())

        add(ahead)
        return values(self if ahead else None)


def _opening(
    session: dict[str, object], max_workers: int | None, tasks_per_host: object, has_initializer: bool
) -> Opening:
    opening = Opening(session, "Executor")
    options = opening.spec.options
    if options.values == VALUES["json"]:
        raise Invalid("options.values: an Executor's calls are pickles, so it cannot be 'json'")
    if max_workers is not None:
        options.max_active = min(checks.whole(max_workers, "max_workers"), options.max_active or max_workers)
    if tasks_per_host is not None:
        options.recycle.after_tasks = checks.whole(tasks_per_host, "max_tasks_per_child", 1)
    # Nobody is there to retry a task, so one whose argument has failed must not wait for that.
    if "fail_on_dependency_failure" not in opening.named_options:
        options.fail_on_dependency_failure = True
    # Each executor's initializer runs anew, as each process pool's does.
    if has_initializer and not opening.spec.environment.id:
        opening.spec.environment.id = str(uuid.uuid4())
        options.recycle.when_unreferenced = True
    return opening
