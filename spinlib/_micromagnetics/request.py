"""Which method a call asks for, and whether its other options belong to that method."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Unpack

from .._checks import choice, count, positive
from .._model import Model
from .._model.model import require_model
from .._theory import METHODS, Choices

if TYPE_CHECKING:  # a theory imports no simulation
    from .._simulation.engine.options import RunOptions

Decoupling = str | Callable[[float], float] | None

DEFAULT_SEED = 1  # so that a call that names no method repeats
_MOST_EFFORT = 1e4  # a day or two of one core


class Simulation(NamedTuple):
    """The arguments of a simulation. With no `effort` it works until it is accurate enough."""

    method: str  # "auto" is left only for quantum spins, where it depends on the magnet
    effort: float | None
    seed: int | None
    options: "RunOptions"

    @property
    def quantum(self) -> bool:
        return self.method != "mc"


def requested(
    model: Model,
    simulations: Iterable[str],
    theory: Choices,
    effort: float | None,
    seed: int | None,
    **options: Unpack["RunOptions"],
) -> Choices | Simulation:
    """Return the theory or the simulation that is meant. `theory.method` may name either."""
    require_model(model)
    method = choice("method", theory.method, ["auto", *simulations, *METHODS])
    of_theory = _given(theory._asdict() | {"method": None})
    of_simulation = _given({"effort": effort, "seed": seed, **options})
    if method in METHODS or (method == "auto" and of_theory):
        if of_simulation:
            asking = of_theory[0] if method == "auto" else f"method = {method!r}"
            raise ValueError(
                f"{of_simulation[0]} is for a simulation, but {asking} asks for a theory"
            )
        return theory._replace(method=None if method == "auto" else method)
    if of_theory:
        raise ValueError(f"{of_theory[0]} is for a theory, but method = {method!r} simulates")

    if effort is not None and (effort := positive("effort", effort)) > _MOST_EFFORT:
        raise ValueError(f"effort = {effort:g} would take days: give at most {_MOST_EFFORT:g}")
    seed = None if seed is None else count("seed", seed, 0)
    if method != "auto":
        return Simulation(method, effort or 1.0, seed, options)
    seed = DEFAULT_SEED if seed is None else seed
    return Simulation("auto" if model.quantum else "mc", effort, seed, options)


def _given(arguments: dict[str, object]) -> list[str]:
    return [f"{name} = {value!r}" for name, value in arguments.items() if value is not None]
