"""Calls to any broker of a grid. Every call of the protocol may be repeated, so each rides out a broker's restart."""

from __future__ import annotations

import random
import re
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import grpc

from .._protocol import messages as m
from ..errors import GridloomError, Invalid
from .locate import Endpoint

Response = TypeVar("Response", bound="m._Message")
Answer = TypeVar("Answer")

_CALL_SECONDS = 30.0
#: A stream that lasted this long has worked, though it may have had nothing to say.
_LIVED_SECONDS = 25
_OPTIONS: list[tuple[str, object]] = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    # gRPC takes this for how long a connection may take to be made.
    ("grpc.min_reconnect_backoff_ms", 5000),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
    # Otherwise each stream has a thread of gRPC's own, which cannot start once the interpreter has begun to exit.
    ("SingleThreadedUnaryStream", 1),
]
_CODES = {
    "RESOURCE_EXHAUSTED": "rate-limited",
    "PERMISSION_DENIED": "forbidden",
    "UNAUTHENTICATED": "unauthenticated",
    "NOT_FOUND": "not-found",
    "FAILED_PRECONDITION": "conflict",
    "ALREADY_EXISTS": "conflict",
}


class _Line:
    """To one broker."""

    def __init__(self, address: str, endpoint: Endpoint) -> None:
        self.address = address
        #: If its token is refused after that, it has expired, and a new line may bring a new one.
        self.was_accepted = False
        self.metadata = (("authorization", f"Bearer {endpoint.token}"), ("gridloom-features", "whole-values"))
        tls = endpoint.tls
        if tls is None:
            self.channel = grpc.insecure_channel(address, _OPTIONS)
            return
        paths = (tls.get("ca") or ssl.get_default_verify_paths().cafile, tls.get("key"), tls.get("cert"))
        ca, key, cert = (Path(path).read_bytes() if path else None for path in paths)
        name = [("grpc.ssl_target_name_override", tls["server_name"])] if "server_name" in tls else []
        self.channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(ca, key, cert), [*_OPTIONS, *name])

    def call(self, request: m._Message, seconds: float) -> bytes:
        method: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self.channel.unary_unary(m.path_for(type(request)))
        answer = method(request.SerializeToString(), seconds, self.metadata)
        self.was_accepted = True
        return answer

    def explain(self, error: grpc.RpcError) -> GridloomError:
        code, details = error.code().name, error.details() or ""
        if code == "UNIMPLEMENTED":
            return GridloomError(f"{self.address} is not a Gridloom broker of this version: {details}", "conflict")
        if re.search(r"status(?: code)?:? 413", details):
            remedy = "lift its limit on bodies, as with nginx's client_max_body_size 0"
            return Invalid(f"a proxy at {self.address} refused a call as too large (413); {remedy}")
        if code == "INVALID_ARGUMENT" or "larger than max" in details:
            return Invalid(details)
        is_broken = code in ("INTERNAL", "UNKNOWN") and re.search("RST_STREAM|Stream removed|Socket closed", details)
        if code in ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED") or is_broken:
            cause = "connection refused" if "refused" in details else details
            return GridloomError(f"no grid reached at {self.address}: {cause}", "unreachable")
        return GridloomError(details, _CODES.get(code, "internal"))


class _TokenExpired(GridloomError):
    pass


class _Outage:
    """The failures of one call, one after another."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._since: float | None = None
        self._delay = 0.02

    def wait_or_raise(self, error: GridloomError) -> None:
        if isinstance(error, _TokenExpired):
            return
        self._since = self._since or time.monotonic()
        if error.code not in ("unreachable", "rate-limited") or time.monotonic() - self._since >= self._patience:
            raise error from None
        # The user's own random numbers are not to be disturbed.
        time.sleep(self._delay * random.SystemRandom().uniform(0.5, 1.5))
        self._delay = min(2 * self._delay, 0.5)


class Stop:
    """Ends a stream from another thread."""

    def __init__(self) -> None:
        self.is_set = False
        self.cancel: Callable[[], object] = lambda: None

    def set(self) -> None:
        self.is_set = True
        self.cancel()


class Connection:
    def __init__(self, locate: Callable[[], Endpoint], patience: float) -> None:
        """It tries each broker once: a grid that is not there at the start is a mistake, and not an outage."""
        self._locate = locate
        self._patience = patience
        self._lock = threading.Lock()
        self._line: _Line | None = None
        self._turn = 0
        self._address_count = 1
        self._closed = False
        self._features: set[str] = set()
        while True:
            try:
                self._once(lambda line: line.call(m.GetUserRequest(), 10))
                return
            except GridloomError as error:
                # These two show that the grid is there and knows the token.
                if error.code in ("rate-limited", "forbidden"):
                    return
                if error.code != "unreachable" or not 0 < self._turn < self._address_count:
                    self.close()
                    raise

    def require(self, *features: str) -> None:
        """Raises if the grid is too old for one of these. From then on, it talks to no broker that lacks them."""
        if not self._features.issuperset(features):
            self.call(m.RequireFeaturesRequest(features=features), m.RequireFeaturesResponse)
            self._features.update(features)

    def call(self, request: m._Message, response: type[Response], seconds: float = _CALL_SECONDS) -> Response:
        return response.FromString(self._retry(lambda line: line.call(request, seconds)))

    def put_blob(self, pieces: Callable[[], Iterable[bytes]]) -> str:
        def send(line: _Line) -> bytes:
            failures: list[Exception] = []

            def requests() -> Iterator[bytes]:
                try:
                    yield from (m.PutBlobRequest(data=piece).SerializeToString() for piece in pieces())
                except Exception as error:
                    failures.append(error)

            path = m.path_for(m.PutBlobRequest)
            method: grpc.StreamUnaryMultiCallable[bytes, bytes] = line.channel.stream_unary(path)
            answer = method(requests(), None, line.metadata)
            if failures:
                raise failures[0]
            return answer

        return m.PutBlobResponse.FromString(self._retry(send)).hash

    def stream(
        self, request: Callable[[], m._Message], response: type[Response], stop: Stop | None = None
    ) -> Iterator[Response]:
        """`request` is asked again for each reconnection, so that it can say where to resume."""
        stop = stop or Stop()
        outage = _Outage(self._patience)

        def begin(line: _Line) -> tuple[_Line, grpc._CallIterator[bytes]]:
            asked = request()
            method: grpc.UnaryStreamMultiCallable[bytes, bytes] = line.channel.unary_stream(m.path_for(type(asked)))
            return line, method(asked.SerializeToString(), None, line.metadata)

        while not stop.is_set:
            began = time.monotonic()
            line, call = self._retry(begin)
            stop.cancel = call.cancel
            try:
                for data in () if stop.is_set else call:
                    outage, line.was_accepted = _Outage(self._patience), True
                    yield response.FromString(data)
                return
            except (grpc.RpcError, ValueError) as error:
                if stop.is_set:
                    return
                if time.monotonic() - began > _LIVED_SECONDS:
                    outage = _Outage(self._patience)
                outage.wait_or_raise(self._explain(line, error))
            finally:
                call.cancel()

    def close(self) -> None:
        """Calls in progress are refused."""
        self._closed = True
        self._hang_up(self._line)

    def _retry(self, use: Callable[[_Line], Answer]) -> Answer:
        outage = _Outage(self._patience)
        while True:
            try:
                return self._once(use)
            except GridloomError as error:
                outage.wait_or_raise(error)

    def _once(self, use: Callable[[_Line], Answer]) -> Answer:
        line = self._connect()
        try:
            return use(line)
        except (grpc.RpcError, ValueError) as error:
            raise self._explain(line, error) from None

    def _explain(self, line: _Line, error: Exception) -> GridloomError:
        if isinstance(error, grpc.RpcError):
            explained = line.explain(error)
        elif line is not self._line and not isinstance(error, GridloomError):
            # Another thread has hung up, and gRPC refuses to use a closed channel.
            explained = GridloomError(f"no grid reached at {line.address}", "unreachable")
        else:
            raise error
        if explained.code in ("unreachable", "unauthenticated"):
            self._hang_up(line)
        if explained.code == "unauthenticated" and line.was_accepted:
            return _TokenExpired(str(explained), explained.code)
        return explained

    def _connect(self) -> _Line:
        with self._lock:
            if self._closed:
                raise GridloomError("the connection to the grid has been closed", "conflict")
            if self._line is None:
                endpoint = self._locate()
                self._address_count = len(endpoint.addresses)
                line = _Line(endpoint.addresses[self._turn % self._address_count], endpoint)
                self._turn += 1
                try:
                    if self._features:
                        line.call(m.RequireFeaturesRequest(features=list(self._features)), 10)
                except grpc.RpcError as error:
                    line.channel.close()
                    failure = line.explain(error)
                    # The grid has had them, so this is a broker that was left behind, and another will do.
                    raise GridloomError(str(failure), failure.code.replace("conflict", "unreachable")) from None
                self._line = line
            return self._line

    def _hang_up(self, line: _Line | None) -> None:
        with self._lock:
            if line is None or line is not self._line:
                return
            self._line = None
        line.channel.close()
