"""What the user is told of a file: one line for each kind of remark, the weightiest first."""

import json
import math
from collections.abc import Collection
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from .._model import Model
from .._model.parameters import Note
from .omitted import cannot_matter
from .text import Line


class Weight(IntEnum):
    """The order in which remarks are shown. All but the last are also warnings."""

    READING = 0  # the constants may not be those that the user meant
    TERM = 1  # a part of the Hamiltonian is missing
    MINOR = 2
    NOTE = 3


class _Lack(NamedTuple):
    """A term of the file that the model cannot hold."""

    where: Line
    name: str
    size: float  # the sum of its constants in meV, if that is known


class Notes:
    """What was assumed or left out. Notes name no file, so equal contents give equal models."""

    def __init__(self, leave_out: Collection[str]) -> None:
        self.leave_out = leave_out
        self._lacks: dict[str, _Lack] = {}
        self._questions: list[str] = []
        self._remarks: dict[str, tuple[Weight, Line | Path | None]] = {}
        self._former: dict[str, None] = {}

    def add(self, text: str) -> None:
        """Record something for the model's printout."""
        self._remarks.setdefault(text, (Weight.NOTE, None))

    def warn(self, where: Line | Path, text: str, weight: Weight = Weight.READING) -> None:
        """Record something that changes the physics, and that the user must not miss."""
        self._remarks.setdefault(text, (weight, where))

    def left_out(self, where: Line, term: str) -> None:
        """Warn of a term that the Hamiltonian does not have."""
        self.warn(where, f"left out {term}", Weight.TERM)

    def lacks(self, where: Line, name: str, term: str, size: float = math.inf) -> None:
        """Record a term that the model cannot hold. Only `leave_out` or a bound lets it go."""
        if name in self.leave_out:
            self.add(f"left out {term}, as asked")
        else:
            known = self._lacks.get(term, _Lack(where, name, 0.0))
            self._lacks[term] = known._replace(size=known.size + size)

    def ask(self, where: Line, question: str) -> None:
        """Record another choice that only the user can make."""
        self._questions.append(f"{where}: {question}")

    def drop_what_cannot_matter(self, model: Model) -> None:
        """Let go of the terms that are too weak to be seen in this model."""
        lacks = dict(self._lacks)
        for term, lack in lacks.items():
            size = sum(other.size for other in lacks.values() if other.name == lack.name)
            if cannot_matter(lack.name, size, model):
                del self._lacks[term]
                self.add(f"left out {term}, which is too weak to change Tc by 0.5% or K by 1%")

    def undecided(self) -> str:
        """Return all that the user must decide, in one line."""
        parts = [f"{where}: cannot include {term}" for term, (where, *_) in self._lacks.items()]
        if parts:
            names = json.dumps(list(dict.fromkeys(lack.name for lack in self._lacks.values())))
            parts.append(f"to go on regardless, give leave_out={names}")
        return "; ".join(self._questions + parts)

    def formerly(self, text: str) -> str:
        """Record, and return, a note that release 1.0 made at this point.

        Its checkpoints know their model by a digest of these words, in the order of these calls.
        """
        self._former[text] = None
        return text

    def for_model(self) -> list[Note]:
        """Return the notes. The first carries all those of release 1.0, in that release's order."""
        first, *rest = self._in_order()
        return [Note(first, list(self._former)), *map(Note, rest)]

    def warnings(self) -> list[str]:
        """Return the remarks that are also warnings, each with its file and line."""
        placed = ((self._remarks[text][1], text) for text in self._in_order())
        return [f"{where}: {text}" for where, text in placed if where]

    def _in_order(self) -> list[str]:
        return sorted(self._remarks, key=lambda text: self._remarks[text][0])


def some(names: list[str], most: int = 6) -> str:
    """List a few names, and count the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
