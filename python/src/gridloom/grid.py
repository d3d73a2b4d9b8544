from __future__ import annotations

import os
import shutil
import tarfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from typing import IO, TypeVar, overload

from ._client import blobs, checks, opening
from ._client.connection import Connection
from ._client.locate import Location, locate
from ._client.temporary import temporary_grid
from ._host.hooks import Hooks
from ._protocol import messages as m
from ._values.value import DATA_PREFIX
from .errors import GridloomError, Invalid
from .session import Session
from .statuses import EngineStatus, LibraryStatus, SessionStatus

Output = TypeVar("Output")
_ABSENT = object()
#: The grid reads the whole archive before it answers.
_PUSH_SECONDS = 1800


def _portable(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    """The same files are to give the same bytes, whenever and by whomever they were written."""
    entry.mtime, entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, 0, "", ""
    return None if os.path.basename(entry.name) == ".git" else entry


class Grid:
    """What `connect` gives. Threads may share it. Leaving its `with` hangs up, and sessions go on without their client."""

    def __init__(self, location: Location, patience: float) -> None:
        self._connection = Connection(lambda: locate(location), patience)

    def __enter__(self) -> Grid:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    @overload
    def open_session(
        self,
        function: Callable[..., Output],
        *,
        setup: Callable[..., object] | None = ...,
        init: object = ...,
        update: Callable[..., object] | None = ...,
        teardown: Callable[..., object] | None = ...,
        **session: object,
    ) -> Session[Output]: ...
    @overload
    def open_session(
        self, *, host: Sequence[str | os.PathLike[str]] | None = ..., init: object = ..., **session: object
    ) -> Session[object]: ...
    def open_session(  # type: ignore[misc]
        self,
        function: Callable[..., object] | None = None,
        *,
        setup: Callable[..., object] | None = None,
        init: object = _ABSENT,
        update: Callable[..., object] | None = None,
        teardown: Callable[..., object] | None = None,
        host: Sequence[str | os.PathLike[str]] | None = None,
        **session: object,
    ) -> Session[object]:
        """
        Opens a session, which takes tasks until it is closed. Each calls `function` with one input. `setup(init)` runs
        once in each host, and what it returns is `gridloom.context().environment`. In place of a function, `host` names a
        program in another language. With neither, the session takes commands.
        """
        wanted = opening.Opening(session, "open_session")
        arguments = () if init is _ABSENT else (init,)
        if function is None:
            if setup or update or teardown:
                raise Invalid("setup, update and teardown are for a Python function, and the session has none")
            opened = wanted.open_other(self._connection, host, arguments)
            return Session(self._connection, opened.id, opened, wanted.patience)
        if host is not None:
            raise Invalid("give a function or a host, not both")
        if arguments and setup is None:
            raise Invalid("init is what setup is called with, and there is no setup")
        hooks = Hooks(
            function=function,
            setup=setup,
            init=arguments or ((None,) if setup and opening.needs_an_argument(setup) else ()),
            update=update,
            takes_replace=opening.takes_replace(update),
            teardown=teardown,
        )
        opened = wanted.open_python(self._connection, hooks, wanted.snapshot())
        return Session(self._connection, opened.id, opened, wanted.patience)

    def session(self, id: str) -> Session[object]:
        """Attaches to a session that any process opened. An id that does not exist fails the first call."""
        patience = checks.seconds(opening.DEFAULT_INTERPRETER_TIMEOUT, "")
        return Session(self._connection, checks.text(id, "a session's id"), None, patience)

    def sessions(self) -> Iterator[SessionStatus]:
        """Newest first."""
        request = m.ListSessionsRequest()
        while True:
            page = self._connection.call(request, m.ListSessionsResponse)
            yield from map(SessionStatus._of, page.sessions)
            if not page.next_cursor:
                return
            request.cursor = page.next_cursor

    def engines(self) -> list[EngineStatus]:
        """Those that are not offline, by name."""
        request, engines = m.ListEnginesRequest(limit=1000), []
        while True:
            page = self._connection.call(request, m.ListEnginesResponse)
            engines += [EngineStatus._of(engine) for engine in page.engines]
            if not page.next_cursor:
                return engines
            request.cursor = page.next_cursor

    def upload(self, source: str | os.PathLike[str] | bytes | IO[bytes]) -> str:
        """
        Stores a data element, from a path, bytes or an open file, and returns its id. A task can open it if the id stands
        anywhere in its input, or in its session's `data`. One that no session uses is kept for an hour.
        """
        if isinstance(source, (bytes, bytearray, memoryview)):
            return DATA_PREFIX + blobs.put(self._connection, bytes(source))
        if isinstance(source, (str, os.PathLike)):
            return DATA_PREFIX + blobs.put_files(self._connection, [source])[0][0]
        if not hasattr(source, "read"):
            raise Invalid(f"upload takes a path, bytes or an open file, not {source!r}")
        return DATA_PREFIX + blobs.put_written(self._connection, lambda file: shutil.copyfileobj(source, file))

    def push_library(
        self,
        source: str | os.PathLike[str],
        *,
        name: str,
        version: str,
        dependencies: Sequence[str] = (),
        main: str = "",
    ) -> LibraryStatus:
        """Stores a folder or a tar archive as a version of a library."""

        def pack(file: IO[bytes]) -> None:
            with tarfile.open(fileobj=file, mode="w") as tar:
                tar.add(source, ".", filter=_portable)

        request = m.PushLibraryRequest(
            name=checks.text(name, "name"),
            version=checks.text(version, "version"),
            dependencies=checks.texts(dependencies, "dependencies"),
            main=checks.text(main, "main"),
        )
        source = os.path.realpath(source)
        is_folder = os.path.isdir(source)
        request.hash = (
            blobs.put_written(self._connection, pack) if is_folder else self.upload(source)[len(DATA_PREFIX) :]
        )
        return LibraryStatus._of(self._connection.call(request, m.PushLibraryResponse, _PUSH_SECONDS).library)

    def libraries(self) -> Iterator[LibraryStatus]:
        """Every version, by name."""
        request = m.ListLibrariesRequest()
        while True:
            page = self._connection.call(request, m.ListLibrariesResponse)
            yield from map(LibraryStatus._of, page.libraries)
            if not page.next_cursor:
                return
            request.cursor = page.next_cursor


def connect(
    *,
    broker: str | None = None,
    manager: str | None = None,
    token: str | Callable[[], str] | None = None,
    data: str | os.PathLike[str] | None = None,
    tls: bool | Mapping[str, str] | None = None,
    reconnect_timeout: str | timedelta = "60s",
) -> Grid:
    """
    What is not given comes from `GRIDLOOM_*` variables, and else from the grid that `gridloom up` is running. It raises at
    once if no grid answers. Later calls ride out a grid that is out of reach for `reconnect_timeout`. A function as
    `token` is asked again when its last token has expired.
    """
    return Grid(Location(broker, manager, token, data, tls), checks.seconds(reconnect_timeout, "reconnect_timeout"))


def connect_or_start(least_slots: int, pool: str) -> Grid:
    """With no grid named or running, it starts a temporary one."""
    try:
        return connect()
    except GridloomError as error:
        if error.code != "unreachable" or Location().with_environment().is_named:
            raise
    return Grid(temporary_grid(least_slots, pool or "default"), 10)
