"""What the user is told of a file, and what only the user can decide."""

import json
import math
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from .._model import Model
from .._remarks import Remark, Weight
from .omitted import BEYOND_ISOTROPIC, cannot_matter
from .text import Line


class Undecided(ValueError):
    """A file leaves choices to the user. `leave_out` names the terms that stand in the way."""

    leave_out: list[str]


class _Lack(NamedTuple):
    """A term of the file that the model cannot hold."""

    where: Line
    name: str
    size: float  # the sum of its constants in meV, if that is known


class Notes:
    """Collects the remarks on a file. They name no file, so equal contents give equal models."""

    def __init__(self, leave_out: Collection[str], isotropic: bool) -> None:
        self.leave_out = {*leave_out, *BEYOND_ISOTROPIC} if isotropic else leave_out
        self._isotropic = isotropic
        self._lacks: dict[str, _Lack] = {}
        self._questions: list[str] = []
        self._remarks: dict[Remark, Line | Path | None] = {}

    def add(self, text: str, code: str = "") -> None:
        """Record something for the model's printout."""
        self._remarks.setdefault(Remark(text, code), None)

    def warn(self, where: Line | Path, text: str, serious: bool = True) -> None:
        """Record something that the user must not miss, or if it is not `serious` a mere note."""
        if serious:
            self._remarks.setdefault(Remark(text, weight=Weight.WARNING), where)
        else:
            self.add(text)

    def keeps(self, where: Line, term: str) -> bool:
        """Whether a term beyond isotropic bonds and one axis is wanted. If not, say so."""
        if self._isotropic:
            self.warn(where, f"left out {term}")
        return not self._isotropic

    def keeps_all(self, terms: list[tuple[Line, str]]) -> bool:
        """The same for several terms, which get one line."""
        return not terms or self.keeps(terms[0][0], " and ".join(term for _, term in terms))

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

    def undecided(self) -> Undecided | None:
        """Return an error that has all that the user must decide in one line, if there is any."""
        parts = [f"{lack.where}: cannot include {term}" for term, lack in self._lacks.items()]
        names = list(dict.fromkeys(lack.name for lack in self._lacks.values()))
        if names:
            parts.append(f"to go on regardless, give leave_out={json.dumps(names)}")
        elif not self._questions:
            return None
        error = Undecided("; ".join(self._questions + parts))
        error.leave_out = names
        return error

    def for_model(self) -> list[Remark]:
        """Return the remarks, with the warnings first."""
        return sorted(self._remarks, key=lambda remark: -remark.weight)

    def placed(self) -> list[Remark]:
        """Return those that are warnings, each with its file and line."""
        return [
            Remark(f"{where}: {remark}", remark.code, remark.weight)
            for remark, where in self._remarks.items()
            if where
        ]
