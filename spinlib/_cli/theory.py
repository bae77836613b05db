"""What the command says by the theory: the order, Tc by each method, and Tc against range."""

import argparse

import numpy as np

from .._micromagnetics.by_theory import by_theory
from .._micromagnetics.conversion import Tabulation
from .._model import Model, ground_state
from .._model.alloy import is_alloy
from .._printing import aligned
from .._progress import counting
from .._theory import ranges
from .._theory.methods import METHODS
from .._theory.problem import Choices
from .._theory.solver import ordering
from .._warnings import warn
from ..units import kelvin
from .report import Report, four_digits

_THEORIES = ("mft", "cgf/rpa", "cgf/callen", "qmft", "qgf/rpa", "qgf/callen", "qgf/swendsen")
_RANGES = np.append([0.3, 0.4, 0.5, 0.6], ranges.OUTER)  # of the longest bond


def _choices(name: str, accuracy: float) -> Choices:
    method, _, decoupling = name.partition("/")
    return Choices(method, decoupling or "rpa", accuracy=accuracy)


def order(model: Model, report: Report) -> None:
    """Say how the model orders."""
    state = ground_state(model)
    report.data |= {"order": state.order, "wave_vector": state.wave_vector}
    report.data |= {"dimension": model.dimension, "axis": state.axis if state.collinear else None}
    report.say(f"\nGround state: {state}")
    if state.signs.min() < 0 and len(state.signs) <= 64:
        report.say("sites point " + " ".join("+" if sign > 0 else "-" for sign in state.signs))


def ordering_temperatures(model: Model, args: argparse.Namespace, report: Report) -> str | None:
    """Give Tc by each method. Returns why, if the Green's functions should apply and all failed."""
    names = list(_THEORIES)
    if args.decoupling or args.method in METHODS:
        method = args.method if args.method in METHODS else "cgf"
        names.append(method + f"/{args.decoupling or 'callen'}" * (not METHODS[method].mean_field))
    spins = ", ".join(f"{S:g}" for S in np.unique(model.S))
    collinear, Tc = ground_state(model).collinear, report.data["Tc"]
    rows, refusals, remarks = [("spins", "method", "decoupling", "Tc (K)")], [], {}
    with counting("Tc"):
        for name in dict.fromkeys(names):
            method, _, decoupling = name.partition("/")
            Tc[name] = None
            if decoupling and not collinear:
                continue
            try:
                kT, remarks[name] = ordering(model, _choices(name, args.accuracy))
                Tc[name] = kT / kelvin
            except ValueError as error:
                refusals.append(str(error))
            kind = f"quantum, S = {spins}" if METHODS[method].quantum else "classical"
            shown = "refused" if Tc[name] is None else four_digits(Tc[name])
            rows.append((kind, method, decoupling or "(mean field)", shown))
    if not remarks:
        raise ValueError(refusals[0])
    report.say(f"\n{aligned(rows)}")
    for cause in dict.fromkeys(refusals):
        report.note(f"refused: {cause}")
    if not collinear:
        report.note(
            "These are only upper bounds: the Green's functions need collinear order. "
            "--monte-carlo finds the peak of the heat capacity."
        )
        return None
    for remark in remarks.get("cgf/callen", remarks.get("mft", ())):
        warn(remark)
    report.say("Ab-initio J are for classical spins: quantum ones raise Tc by about (S+1)/S.")
    if model.dimension == 1:
        report.note("The bonds form chains, which never order.")
    elif 0 in Tc.values():
        report.note("In two dimensions order needs a gap: an easy axis (--K), and S above 1/2.")
    failed = not is_alloy(model) and not any("/" in name for name in remarks)
    return refusals[0] if failed else None


def best_classical(report: Report) -> str | None:
    """Name the classical theory to go on with, if any gave an ordering temperature."""
    return next(
        (name for name in ("cgf/callen", "mft") if report.data["Tc"][name] is not None), None
    )


def compensation(model: Model, accuracy: float, report: Report) -> None:
    """Give a ferrimagnet's compensation point, if it has one."""
    if report.data["order"] != "ferrimagnet" or not (name := best_classical(report)):
        return
    try:
        solution = by_theory(model, _choices(name, accuracy))
        found = Tabulation(model, 1.0, solution).with_compensation().compensation  # any volume
    except ValueError as error:
        report.note(f"no compensation point was sought: {error}")
        return
    if found:
        T = found[0] / kelvin
        report.data["compensation"] = {name: T}
        report.say(f"The moments cancel at {four_digits(T)} K by {name}: a compensation point.")


def convergence(model: Model, accuracy: float, report: Report) -> None:
    """Show Tc and A against the range of the bonds."""
    name = "mft" if is_alloy(model) else "cgf/callen"
    rows = ranges.by_range(model, _choices(name, accuracy), _RANGES)
    stable = [row for row in rows if row.stiffness]
    if len(rows) < 2 or not stable:
        return
    unit = " (angstrom)" * (model.length_unit == "angstrom")
    lines, report.data["range"] = [(f"cutoff{unit}", "order", "Tc (K)", "A (relative to last)")], []
    for row in rows:
        Tc = None if row.kT is None else row.kT / kelvin
        A = row.stiffness and row.stiffness / (stable[-1].stiffness or 1)
        report.data["range"].append({"cutoff": row.cutoff, "order": row.order, "Tc": Tc, "A": A})
        shown = ("", "") if Tc is None else (four_digits(Tc), f"{A:.3f}")
        lines.append((f"{row.cutoff:.4g}", row.order, *shown))
    report.say(f"\nAgainst the range of the bonds, by {name}:\n{aligned(lines)}")
    text, serious = ranges.verdict(model, rows)
    if serious:
        warn(text)
    elif text:
        report.note(text)
