from __future__ import annotations

from typing import NoReturn

from ..errors import Invalid, Unsendable


class Referent:
    """Stands for a task's result. The task in whose input it stands sees the value in its place."""

    def __reduce__(self) -> NoReturn:
        raise Unsendable("a future or a reference may stand only in a task's input, or be a task's whole result")


class Reference(Referent):
    """What `session.result_of` and `context.result_of` give."""

    def __init__(self, session: str, index: int) -> None:
        if isinstance(index, bool) or not isinstance(index, int) or not 0 <= index < 2**31:
            raise Invalid(f"result_of takes a task's index, which is a whole number from 0, not {index!r}")
        self.session = session
        self.index = index

    def __repr__(self) -> str:
        return f"<the result of task {self.index} of session {self.session}>"


class Gaps:
    """Numbers the referents of one input."""

    def __init__(self) -> None:
        self.referents: list[Referent] = []
        self._numbers: dict[object, int] = {}

    def number(self, referent: Referent) -> int:
        key = (referent.session, referent.index) if isinstance(referent, Reference) else referent
        number = self._numbers.setdefault(key, len(self.referents))
        if number == len(self.referents):
            self.referents.append(referent)
        return number
