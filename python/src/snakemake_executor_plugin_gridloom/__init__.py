"""`snakemake --executor gridloom`. A run is one session, and each of its jobs a command."""

import os
import threading
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Optional

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.jobs import JobExecutorInterface
from snakemake_interface_executor_plugins.settings import CommonSettings, ExecutorSettingsBase

from gridloom import GridloomError
from gridloom.grid import connect_or_start
from gridloom.statuses import TaskResult

_SHOWN_OUTPUT = 4000


# Snakemake reads these annotations to make its flags, and knows only this spelling.
@dataclass
class ExecutorSettings(ExecutorSettingsBase):
    pool: Optional[str] = field(default=None, metadata={"help": "The pool whose engines run the jobs."})  # noqa: UP045
    priority: Optional[int] = field(default=None, metadata={"help": "The session's priority, from 1 to 10."})  # noqa: UP045


common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=False,
    job_deploy_sources=True,
    # They may be secrets, so they go as the session's variables, and not in a command line.
    pass_envvar_declarations_to_cmd=False,
)


def _resources(job: JobExecutorInterface) -> dict[str, int]:
    named = {"slots": job.threads, "memoryMb": job.resources.get("mem_mb"), "gpus": job.resources.get("gpu")}
    return {name: amount for name, amount in named.items() if isinstance(amount, int) and amount > 0}


class Executor(RemoteExecutor):
    def __post_init__(self) -> None:
        settings: ExecutorSettings = self.executor_settings or ExecutorSettings()
        self._ended: dict[int, TaskResult] = {}
        self._failure: GridloomError | None = None
        self._news = threading.Event()
        try:
            self._grid = connect_or_start(0, settings.pool or "")
            self._session = self._grid.open_session(
                name=f"snakemake {os.path.basename(os.getcwd())}",
                pool=settings.pool,
                priority=settings.priority,
                env={"PATH": os.environ.get("PATH"), **self.envvars()},
            )
        except GridloomError as error:
            raise WorkflowError(str(error)) from None
        self.logger.info(f"Gridloom session: {self._session.id}")
        threading.Thread(target=self._collect, daemon=True).start()

    def run_job(self, job: JobExecutorInterface) -> None:
        self._submit([job])

    def run_jobs(self, jobs: list[JobExecutorInterface]) -> None:
        for job in jobs:
            self.run_job_pre(job)
        self._submit(list(jobs))

    async def check_active_jobs(self, active_jobs: list[SubmittedJobInfo]) -> AsyncIterator[SubmittedJobInfo]:  # type: ignore[override]
        if self._failure:
            raise WorkflowError(f"session {self._session.id} cannot be followed: {self._failure}")
        for info in active_jobs:
            result = self._ended.pop(int(str(info.external_jobid).split()[-1]), None)
            if result is None:
                yield info
            elif result.state == "succeeded":
                self.report_job_success(info)
            else:
                output = self._session.logs(result.index)[-_SHOWN_OUTPUT:]
                self.report_job_error(info, msg=f"{result.error or result.state}\n{output}")

    async def sleep(self) -> None:
        """Results come as a stream, so there is nothing to poll."""
        self._news.wait(1)
        self._news.clear()

    def cancel_jobs(self, active_jobs: list[SubmittedJobInfo]) -> None:
        self._session.cancel()

    def shutdown(self) -> None:
        self._news.set()
        super().shutdown()  # type: ignore[no-untyped-call]
        grid, self._grid = self._grid, None  # type: ignore[assignment]
        if grid:
            with grid:
                self._session.close()

    def _submit(self, jobs: list[JobExecutorInterface]) -> None:
        commands = [
            {"name": job.name[:256], "run": self.format_job_exec(job), "resources": _resources(job)} for job in jobs
        ]
        try:
            ranges = self._session.submit_commands(commands).ranges
        except GridloomError as error:
            raise WorkflowError(str(error)) from None
        for job, index in zip(jobs, (index for run in ranges for index in run), strict=True):
            self.report_job_submission(SubmittedJobInfo(job, f"{self._session.id} {index}"))
        self._news.set()

    def _collect(self) -> None:
        try:
            for result in self._session.results():
                self._ended[result.index] = result
                self._news.set()
        except GridloomError as error:
            self._failure = error
