"""Importing this registers the backend: `with joblib.parallel_config(backend="gridloom"): ...`"""

from __future__ import annotations

import concurrent.futures
from collections.abc import Callable
from typing import TYPE_CHECKING

import joblib
from joblib._parallel_backends import AutoBatchingMixin, FallbackToBackend, SequentialBackend

from ._client.packing import Packer
from .executor import Executor, _arguments
from .future import Future
from .grid import Grid

if TYPE_CHECKING:
    from joblib.parallel import BatchedCalls


class GridloomBackend(AutoBatchingMixin, joblib.ParallelBackendBase):
    """The keywords of `parallel_config` that joblib does not know go to `gridloom.Executor`."""

    supports_retrieve_callback = True
    default_n_jobs = -1

    def __init__(self, nesting_level: int | None = None, *, grid: Grid | str | None = None, **session: object) -> None:
        super().__init__(nesting_level=nesting_level)
        self._grid = grid
        self._session = session
        self._executor: Executor | None = None
        self._limit: int | None = None
        #: An array is read once in each call of a `Parallel`.
        self._packers: dict[str, Packer] = {}

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        """With a negative one it counts the grid's slots. That is never under two, or joblib would run everything here."""
        if n_jobs == 0:
            raise ValueError("n_jobs == 0 in Parallel has no meaning")
        if n_jobs is not None and n_jobs > 0:
            return n_jobs
        with Executor(grid=self._grid, **{**self._session, "progress": False}) as executor:  # type: ignore[arg-type]
            return max(2, executor._max_workers + 1 + (n_jobs or -1))

    def configure(self, n_jobs: int | None = 1, parallel: object = None, *args: object, **ignored: object) -> int:
        """What it leaves out are joblib's own settings for memory maps."""
        count = self.effective_n_jobs(n_jobs)
        if count == 1:
            raise FallbackToBackend(SequentialBackend(nesting_level=self.nesting_level))
        self.parallel = parallel
        self._limit = None if n_jobs in (None, -1) else count
        return count

    def start_call(self) -> None:
        self._packers = {}

    def stop_call(self) -> None:
        self._packers = {}

    def submit(self, func: BatchedCalls, callback: Callable[[Future[object]], object] | None = None) -> Future[object]:
        def arguments() -> list[tuple[str, object]]:
            return [named for function, args, keywords in func.items for named in _arguments(function, args, keywords)]

        if self._executor is None:
            self._executor = Executor(self._limit, grid=self._grid, **self._session)  # type: ignore[arg-type]
        future: Future[object] = self._executor._submit((func, (), {}), arguments, self._packers)
        if callback:
            future.add_done_callback(lambda _: callback(future))
        return future

    def retrieve_result_callback(self, out: concurrent.futures.Future[object]) -> object:
        return out.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        executor, self._executor = self._executor, None
        if executor:
            executor._pool.cancel()
            executor.shutdown(wait=False)

    def terminate(self) -> None:
        executor, self._executor = self._executor, None
        if executor:
            executor.shutdown()
        self.reset_batch_stats()


joblib.register_parallel_backend("gridloom", GridloomBackend)
