"""Makes the snapshot of the submitter's project importable."""

from __future__ import annotations

import json
import os
import sys
from importlib import machinery
from types import ModuleType


def install(archive: str) -> dict[str, str]:
    """Returns, for each of its folders, where that was on the submitter's machine."""
    with open(os.path.join(archive, "project", "roots.json")) as file:
        roots: list[str] = json.load(file)
    origins = {os.path.join(archive, "project", str(at), ""): os.path.join(root, "") for at, root in enumerate(roots)}

    class Loader(machinery.SourceFileLoader):
        """Where the original is here too, a module finds the files beside it, which may not have been shipped."""

        def exec_module(self, module: ModuleType) -> None:
            for folder, root in origins.items():
                if self.path.startswith(folder) and os.path.exists(root + self.path[len(folder) :]):
                    module.__file__ = root + self.path[len(folder) :]
            super().exec_module(module)

    def find(path: str) -> machinery.FileFinder:
        if not os.path.join(path, "").startswith(tuple(origins)):
            raise ImportError(path)
        return machinery.FileFinder(
            path, (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES), (Loader, machinery.SOURCE_SUFFIXES)
        )

    sys.path_hooks.insert(0, find)
    sys.path[1:1] = [folder.rstrip(os.sep) for folder in origins]
    return origins
