from __future__ import annotations

import threading

from ..errors import Invalid


class Bar:
    """A progress bar whose total grows as tasks are added. In a notebook it is a widget."""

    def __init__(self, label: str | None) -> None:
        try:
            from tqdm.auto import tqdm
        except ImportError:
            raise Invalid("progress=True needs tqdm: pip install tqdm") from None
        self._bar = tqdm(desc=label, total=0, unit="task")
        self._lock = threading.Lock()

    def grow(self) -> None:
        with self._lock:
            self._bar.total = (self._bar.total or 0) + 1

    def advance(self) -> None:
        with self._lock:
            self._bar.update()

    def close(self) -> None:
        self._bar.close()
