"""The tasks that a task adds."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from .._values.reference import Gaps, Reference, Referent
from ..errors import Unsendable

if TYPE_CHECKING:
    from .port import Port

#: Of subtasks that travel with a result. More are worth a round trip of their own.
CARRIED_BYTES = 64 * 1024
_BATCH = {"tasks": 2000, "bytes": 2**20}


class SubtaskBatch:
    def __init__(self, number: int) -> None:
        self.number = number
        self.inputs: list[tuple[str, bytes]] = []
        self.references: list[list[int]] = []
        self.bytes = 0

    def send(self, port: Port, parent: int) -> range:
        fields = {"kind": "add", "index": parent, "batch": self.number, "references": self.references}
        first = port.call(lambda attach: {**fields, "inputs": [attach(value) for value in self.inputs]})
        return range(first, first + len(self.inputs))


def own_index(referent: Referent, session: str) -> int:
    """A task has no token, so it has no right to any other session."""
    if isinstance(referent, Reference) and referent.session == session:
        return referent.index
    raise Unsendable(f"a task may refer only to tasks of its own session, and not to {referent!r}")


def in_batches(port: Port, function: object, inputs: Iterable[object], first: int) -> list[SubtaskBatch]:
    batches: list[SubtaskBatch] = []
    for at, input in enumerate(inputs):
        gaps = Gaps()
        value = port.encode_input(function, input, f"inputs[{at}]", gaps)
        size = 8 + len(value[1]) + 6 * len(gaps.referents)
        if not batches or batches[-1].bytes + size > _BATCH["bytes"] or len(batches[-1].inputs) == _BATCH["tasks"]:
            batches.append(SubtaskBatch(first + len(batches)))
        batches[-1].inputs.append(value)
        batches[-1].references.append([own_index(referent, port.session) for referent in gaps.referents])
        batches[-1].bytes += size
    return batches


def write_sequel(batches: Sequence[SubtaskBatch], handed_to: int | None) -> bytes:
    def written(encoding: str, data: bytes) -> object:
        return data.decode() if encoding == "json" else [encoding, base64.b64encode(data).decode()]

    lists = [[batch.number, [written(*value) for value in batch.inputs], batch.references] for batch in batches]
    return json.dumps([handed_to, *lists]).encode()
