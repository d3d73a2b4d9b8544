"""
The archive that an engine's interpreter runs: this package, cloudpickle, and the project's own modules as they are now.
The project is whatever can be imported and has not been installed.
"""

from __future__ import annotations

import gzip
import io
import json
import os
import stat
import sys
import sysconfig
import tarfile
from collections.abc import Iterator, Sequence
from functools import cache
from types import ModuleType

import cloudpickle

from ..errors import Invalid

_MAIN = b"from gridloom._host.main import main\n\nmain()\n"
_SDK = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CODE = (".py", ".so")
#: A package's other files are shipped up to this size.
_DATA_BYTES = 2**20
_PROJECT_BYTES = 128 * 2**20
_PROJECT_FILES = 50_000
_NOT_THE_PROJECT = {"gridloom", "cloudpickle", "snakemake_executor_plugin_gridloom", "__main__.py"}

#: Its name in the archive, its path, and what changes when it does.
_File = tuple[str, str, tuple[int, int]]


@cache
def _is_installed(folder: str) -> bool:
    real = os.path.realpath(folder)
    systems = (os.path.realpath(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    is_system = any(os.path.join(real, "").startswith(os.path.join(system, "")) for system in systems)
    is_scripts = real == os.path.realpath(sysconfig.get_path("scripts"))
    return is_system or is_scripts or not {"site-packages", "dist-packages"}.isdisjoint(real.split(os.sep))


def _own_modules() -> Iterator[tuple[str, ModuleType, str]]:
    """With the file of each."""
    for name, module in sys.modules.copy().items():
        # Asking a lazy module for anything would load it.
        path = vars(module).get("__file__") if type(module) is ModuleType else None
        is_other = name.partition(".")[0] in _NOT_THE_PROJECT or name in ("__main__", "__mp_main__")
        if isinstance(path, str) and not is_other and not _is_installed(os.path.dirname(path)):
            yield name, module, os.path.abspath(path)


def _entries(folder: str) -> list[str]:
    try:
        return sorted(
            name for name in os.listdir(folder) if name[0] != "." and name not in ("__pycache__", "node_modules")
        )
    except OSError:
        return []


def _walk(path: str, name: str, seen: set[tuple[int, int]]) -> Iterator[_File]:
    try:
        status = os.stat(path)
    except OSError:
        return
    if stat.S_ISREG(status.st_mode):
        if (name.endswith(_CODE) or status.st_size <= _DATA_BYTES) and os.access(path, os.R_OK):
            yield name, path, (status.st_mtime_ns, status.st_size)
    elif stat.S_ISDIR(status.st_mode) and (identity := (status.st_dev, status.st_ino)) not in seen:
        entries = _entries(path)
        if "pyvenv.cfg" not in entries and "conda-meta" not in entries:
            for entry in entries:
                yield from _walk(os.path.join(path, entry), f"{name}/{entry}", seen | {identity})


def _roots(named: Sequence[str] | None) -> dict[str, list[str]]:
    """By each folder that modules are imported from, the names in it that are to be shipped."""
    folders = [os.path.abspath(each) for each in (sys.path if named is None else named)]
    roots: dict[str, list[str]] = {}
    for folder in folders:
        if named is not None and not os.path.isdir(folder):
            raise Invalid(f"project: {folder} is no folder")
        if named is not None or not _is_installed(folder):
            roots[folder] = [
                name
                for name in _entries(folder)
                if name not in _NOT_THE_PROJECT
                and (name.endswith(_CODE) or os.path.exists(os.path.join(folder, name, "__init__.py")))
            ]
    # Packages with no __init__.py, and those that a hook finds, are known by having been imported.
    for name, _, path in _own_modules():
        parts = name.split(".")
        stem = (
            os.path.dirname(path)
            if os.path.basename(path) == "__init__.py"
            else path.rpartition(os.sep)[0] + os.sep + parts[-1]
        )
        if not stem.endswith(ending := os.sep + os.sep.join(parts)):
            continue
        root = stem.removesuffix(ending) or os.sep
        top = os.path.relpath(path, root).split(os.sep)[0]
        if (named is None or root in roots) and top not in roots.setdefault(root, []):
            roots[root].append(top)
    return {root: sorted(names) for root, names in roots.items() if names}


def _project_files(roots: dict[str, list[str]]) -> list[_File]:
    files: list[_File] = []
    total = 0
    for at, (root, names) in enumerate(roots.items()):
        for name in names:
            for file in _walk(os.path.join(root, name), f"project/{at}/{name}", set()):
                files.append(file)
                total += file[2][1]
                if total > _PROJECT_BYTES or len(files) > _PROJECT_FILES:
                    raise Invalid(
                        f"the project's modules come to over {_PROJECT_BYTES >> 20} MiB or {_PROJECT_FILES} files, at "
                        f"{file[1]}; name the folders to ship with project=[...], or none with project=[]"
                    )
    return files


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


@cache
def _host_files() -> list[tuple[str, bytes]]:
    packages = {"gridloom": _SDK, "cloudpickle": os.path.dirname(cloudpickle.__file__)}
    files = (file for name, folder in packages.items() for file in _walk(folder, name, set()))
    return [("__main__.py", _MAIN), *((name, _read(path)) for name, path, _ in files if not name.endswith(".pyi"))]


def pack(files: Sequence[tuple[str, bytes]]) -> bytes:
    """The same files give the same bytes."""
    archive = io.BytesIO()
    with gzip.GzipFile("", "wb", 1, archive, 0) as zipped, tarfile.open(fileobj=zipped, mode="w") as tar:
        for name, data in files:
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(data), 0o755
            tar.addfile(entry, io.BytesIO(data))
    return archive.getvalue()


class Snapshot:
    _last: tuple[object, bytes] = (None, b"")

    def __init__(self, folders: Sequence[str] | None) -> None:
        """`folders` takes the place of those that it would find."""
        self._watch()
        roots = _roots(folders)
        files = _project_files(roots)
        self._versions = {path: version for _, path, version in files}
        made_from, self.archive = Snapshot._last
        if made_from != (roots, files):
            listed = ("project/roots.json", json.dumps(list(roots)).encode())
            self.archive = pack([*_host_files(), listed, *((name, _read(path)) for name, path, _ in files)])
            Snapshot._last = ((roots, files), self.archive)

    def may_be_stale(self) -> bool:
        """Whether a module has been reloaded, or one imported that it lacks or has otherwise. It is quick if not."""
        modules = sys.modules
        for name, module, spec in self._watched:
            if modules.get(name) is not module or module.__spec__ is not spec:
                return True
        if len(modules) == self._count:
            return False
        known = {name for name, _, _ in self._watched}
        for name, _, path in _own_modules():
            if name not in known and self._versions.get(path) != next(
                (file[2] for file in _walk(path, path, set())), None
            ):
                return True
        self._watch()
        return False

    def _watch(self) -> None:
        self._count = len(sys.modules)
        self._watched = [(name, module, module.__spec__) for name, module, _ in _own_modules()]
