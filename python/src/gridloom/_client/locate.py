"""Finds a grid as the command line does."""

from __future__ import annotations

import json
import os
import re
import ssl
import sys
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import GridloomError, Invalid
from .checks import only_known

_TLS_FILES = ("ca", "cert", "key", "server_name")


@dataclass(frozen=True)
class Location:
    broker: str | None = None
    manager: str | None = None
    token: str | Callable[[], str] | None = None
    data: str | os.PathLike[str] | None = None
    tls: bool | Mapping[str, str] | None = None

    def __repr__(self) -> str:
        return f"Location({self.broker or self.manager or self.data!r})"

    @property
    def is_named(self) -> bool:
        return (self.broker, self.manager, self.data) != (None, None, None)

    def with_environment(self) -> Location:
        """A place that the caller names wins over any place that the environment names."""
        filled = replace(self, token=_variable("TOKEN") if self.token is None else self.token)
        if self.is_named:
            return filled
        return replace(filled, broker=_variable("BROKER"), manager=_variable("MANAGER"), data=_variable("DATA"))


@dataclass(frozen=True, repr=False)
class Endpoint:
    addresses: list[str]
    token: str
    #: None for plain text.
    tls: dict[str, str] | None


def _variable(name: str) -> str | None:
    return os.environ.get(f"GRIDLOOM_{name}") or None


def _data_folder(given: str | os.PathLike[str] | None) -> Path:
    if named := given or _variable("DATA"):
        return Path(named).absolute()
    if sys.platform == "darwin":
        return Path.home() / "Library/Application Support/gridloom"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "gridloom"


def _read_file(folder: Path) -> tuple[list[str], list[str], str] | None:
    """A local grid's brokers, all its addresses, and its token."""
    path = folder / "connection.json"
    try:
        file = json.loads(path.read_text())
        return list(file["brokers"]), [file["manager"], file["join"], *file["brokers"]], str(file["token"])
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise Invalid(f"cannot read {path}: {error!r}") from None


def _addresses(text: str) -> list[str]:
    addresses = [part.strip() for part in text.split(",")]
    for address in addresses:
        found = re.fullmatch(r"(?:\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d+)", address)
        if not found or not 0 < int(found[1]) < 65_536:
            raise Invalid(f'"{address}" is not HOST:PORT')
    return addresses


def _tls(given: bool | Mapping[str, str] | None) -> dict[str, str] | None:
    if given is False:
        return None
    own = given if isinstance(given, Mapping) else {}
    only_known(own, _TLS_FILES, "tls")
    files = {
        name: os.fspath(value) for name in _TLS_FILES if (value := own.get(name) or _variable(f"TLS_{name.upper()}"))
    }
    if _variable("TLS") not in (None, "true", "false"):
        raise Invalid("GRIDLOOM_TLS must be true or false")
    if ("cert" in files) != ("key" in files):
        raise Invalid("TLS needs both a certificate and its key")
    for name in files.keys() - {"server_name"}:
        if not os.access(files[name], os.R_OK):
            raise Invalid(f"the TLS setting {name} cannot be read as a file")
    return files if given is not None or files or _variable("TLS") == "true" else None


def _ask_manager(manager: str, token: str, tls: dict[str, str] | None) -> list[str]:
    if not re.match(r"https?://", manager):
        raise Invalid(f'"{manager}" is not a URL such as http://127.0.0.1:7700')
    request = urllib.request.Request(f"{manager.rstrip('/')}/api/v1/brokers")
    request.add_unredirected_header("Authorization", f"Bearer {token}")
    handlers: list[urllib.request.BaseHandler] = [urllib.request.ProxyHandler({})]
    if tls is not None:
        context = _NamingContext(ssl.PROTOCOL_TLS_CLIENT)
        context.server_name = tls.get("server_name")
        context.load_verify_locations(tls["ca"]) if "ca" in tls else context.load_default_certs()
        handlers.append(urllib.request.HTTPSHandler(context=context))
    try:
        with urllib.request.build_opener(*handlers).open(request, timeout=5) as response:
            addresses = [str(item["address"]) for item in json.load(response)["items"]]
    except (OSError, ValueError, KeyError) as error:
        if isinstance(error, urllib.error.HTTPError) and error.code == 401:
            raise GridloomError("the token was refused", "unauthenticated") from None
        raise GridloomError(f"no grid reached at {manager}: {error}", "unreachable") from None
    if not addresses:
        raise GridloomError(f"no grid reached at {manager}: no broker is running", "unreachable")
    return addresses


class _NamingContext(ssl.SSLContext):
    server_name: str | None = None

    def wrap_socket(self, sock: object, server_hostname: str | None = None) -> ssl.SSLSocket:  # type: ignore[override]
        return super().wrap_socket(sock, server_hostname=self.server_name or server_hostname)  # type: ignore[arg-type]


def locate(given: Location) -> Endpoint:
    location = given.with_environment()
    broker, manager, token = location.broker, location.manager, location.token
    named = _addresses(broker) if broker is not None else [manager] if manager is not None else []
    folder = _data_folder(location.data)
    file = None if named and token is not None else _read_file(folder)
    if token is None:
        # The token of a local grid goes to that grid alone, never to some other address that was named.
        is_local = file and all(each.replace("localhost", "127.0.0.1").rstrip("/") in file[1] for each in named)
        token = file[2] if file and is_local else ""
    token = token() if callable(token) else token
    if not isinstance(token, str):
        raise Invalid("token: must be a string, or a function that gives one")
    if not re.fullmatch(r"[\x21-\x7e]*", token):
        raise Invalid("the token holds a space or a character that no token has")
    tls = _tls(True if location.tls is None and (manager or "").startswith("https:") else location.tls)
    if named:
        return Endpoint(named if broker is not None else _ask_manager(named[0], token, tls), token, tls)
    if file is None:
        raise GridloomError(f'no grid is running in {folder}; start one with "gridloom up"', "unreachable")
    if location.tls:
        raise Invalid(f"the grid in {folder} is on loopback and has no TLS; name a broker or a manager")
    return Endpoint(file[0], token, None)
