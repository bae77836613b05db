"""The ``spinlib`` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from . import _checks
from ._files import file_path, replacing, require_writable
from ._micromagnetics import Micromagnetics, kelvins, magnetic_volume, micromagnetics
from ._model import Model
from ._readers import read
from ._simulation import binder_crossing, monte_carlo
from ._table import aligned
from ._theory import curie_temperature, solve
from ._theory.decoupling import DECOUPLINGS
from ._theory.methods import METHODS
from .units import kelvin

_THEORIES = (
    ("mft", ""),
    ("cgf", "rpa"),
    ("cgf", "callen"),
    ("qmft", ""),
    ("qgf", "rpa"),
    ("qgf", "callen"),
    ("qgf", "swendsen"),
)
_LISTS = ("S", "K", "T", "sizes")
_TABLE_OPTIONS = ("T", "method", "decoupling", "thickness")
_PLOT_FORMATS = (".png", ".pdf", ".svg")
_CHECKED_FRACTIONS = np.array([0.2, 0.4, 0.6, 0.8])  # of Tc
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # as a shell reports the two signals


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"spinlib: error: {message} (see spinlib --help)\n")


def _parser() -> _Parser:
    parser = _Parser(
        prog="spinlib",
        usage="spinlib FILE [options]",
        description="Print the model in a file of exchange constants, and its Curie temperature "
        "by each method.",
        epilog="example: spinlib inpsd.dat --K 0.01 --table iron.csv --plot iron.png",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="TB2J exchange.out, UppASD inpsd.dat, VAMPIRE .ucf")
    add("--version", action="version", version=f"spinlib {_version()}")
    add("--accuracy", type=float, default=1e-4, metavar="X", help="of zone averages (1e-4)")

    add = parser.add_argument_group("the model").add_argument
    add("--S", nargs="+", help="quantum spin, one value or one per site (nearest to moment/2)")
    add("--K", nargs="+", help="anisotropy in meV per atom: the energy -K e_z^2 of a unit vector")
    add("--length-scale", type=float, metavar="A", help="the cell's unit of length, in angstrom")
    add("--mat", metavar="FILE", help="VAMPIRE's material file (found beside the .ucf)")
    add("--pairs", choices=("once", "twice"), help="how J is summed (as the file's program does)")

    add = parser.add_argument_group(
        "Ms, A, K, susceptibilities and wall width against T (printed, unless written to a file)"
    ).add_argument
    add("--table", metavar="FILE", help="write them as CSV, in SI units")
    add("--plot", metavar="FILE", help="draw them: " + ", ".join(_PLOT_FORMATS))
    add("--T", nargs="+", help="temperatures in kelvin (round steps from 0 to beyond Tc)")
    for name, choices, default in ("method", METHODS, "cgf"), ("decoupling", DECOUPLINGS, "callen"):
        listed = f"{', '.join(choices)} ({default})"
        add(f"--{name}", type=str.lower, choices=choices, metavar="NAME", help=listed)
    add("--thickness", type=float, metavar="A", help="of a two-dimensional magnet, in angstrom")

    add = parser.add_argument_group("a check by classical Monte Carlo").add_argument
    add("--monte-carlo", action="store_true", help="simulate Tc, and m at four temperatures")
    add("--sizes", nargs="+", metavar="L", help="box edges (L 2L 4L, from about 200 spins)")
    add("--sweeps", type=float, metavar="N", help="for each box (2000)")
    add("--seed", type=int, metavar="N", help="of the random numbers (1)")
    return parser


def _version() -> str:
    try:
        return version("spinlib")
    except PackageNotFoundError:
        return "(not installed)"


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    args = parser.parse_args(argv)
    for name in _LISTS:
        if words := getattr(args, name):
            # In "--K 0.1 FILE" the list of numbers has swallowed the file.
            if args.file is None and len(words) > 1 and not _is_number(words[-1]):
                args.file = words.pop()
            for word in words:
                if not _is_number(word):
                    parser.error(f"--{name} takes numbers with blanks between them, not {word!r}")
            values = [float(word) for word in words]
            setattr(args, name, values[0] if len(values) == 1 and name in ("S", "K") else values)
    if args.file is None:
        parser.error("name the FILE to read")
    args.monte_carlo |= bool(_given(args, "sizes", "sweeps", "seed"))
    return args


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that were set, as keywords for the library, whose defaults do the rest."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels come from the user's file
    try:
        args = _arguments(argv)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("always", RuntimeWarning)
            _run(args)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _complain("warning", message)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit flushes it again
        return _PIPE_CLOSED
    except (ValueError, OSError, MemoryError) as error:
        _complain("error", str(error) or "out of memory")
        return 1
    return 0


def _complain(kind: str, message: str) -> None:
    print(f"spinlib: {kind}: {' '.join(message.split())}", file=sys.stderr)


def _say(text: object) -> None:
    print(text, flush=True)


def _run(args: argparse.Namespace) -> None:
    """Refuse what can be refused before the work, and write files only once all of it is done."""
    outputs = _outputs(args)
    wants_table = bool(outputs or _given(args, *_TABLE_OPTIONS))
    if args.T is not None:
        kelvins(args.T)
    sweeps = _checks.count("sweeps", 2000 if args.sweeps is None else args.sweeps, 100)
    seed = _checks.count("seed", 1 if args.seed is None else args.seed, minimum=0)
    sizes = [_checks.count("each of sizes", size, 2) for size in args.sizes or ()] or None

    model = read(args.file, **_given(args, "S", "K", "length_scale", "mat", "pairs"))
    _say(model)
    if wants_table:
        magnetic_volume(model, args.thickness)
    _say(f"\n{_curie_temperatures(model, args)}")
    if wants_table:
        table = micromagnetics(model, accuracy=args.accuracy, **_given(args, *_TABLE_OPTIONS))
        _say(f"\n{table._table()[0] if 'table' in outputs else table}")
    if args.monte_carlo:
        _say(f"\n{_monte_carlo(model, sizes, sweeps, seed, args.accuracy)}")

    picture = _picture(table, outputs["plot"]) if "plot" in outputs else None
    if "table" in outputs:
        table.to_csv(outputs["table"])
    if picture:
        with replacing(outputs["plot"]) as file:
            file.write(picture)
    for path in outputs.values():
        _say(f"wrote {path}")


def _outputs(args: argparse.Namespace) -> dict[str, Path]:
    """Return the files to write, having checked that they can be."""
    outputs = {name: file_path(name, path) for name, path in _given(args, "table", "plot").items()}
    taken = [os.path.realpath(path) for path in _given(args, "file", "mat").values()]
    for name, path in outputs.items():
        require_writable(path)
        if os.path.realpath(path) in taken:
            raise ValueError(f"--{name} {path} would overwrite another file of this command")
        taken.append(os.path.realpath(path))
    if "plot" in outputs:
        if outputs["plot"].suffix.lower() not in _PLOT_FORMATS:
            raise ValueError(f"--plot {args.plot} must end in one of {', '.join(_PLOT_FORMATS)}")
        try:
            import_module("matplotlib.figure")
        except ImportError:
            raise ValueError("--plot needs matplotlib: pip install matplotlib") from None
    return outputs


def _curie_temperatures(model: Model, args: argparse.Namespace) -> str:
    """One theory's refusal is reported beside the others' results; that of all is an error."""
    method = args.method or "cgf"
    chosen = (method, "" if METHODS[method].mean_field else args.decoupling or "callen")
    spins = ", ".join(f"{S:g}" for S in np.unique(model.S))
    rows, results, refusals = [("spins", "method", "decoupling", "Tc (K)")], [], []
    for method, decoupling in dict.fromkeys([*_THEORIES, chosen]):
        try:
            kT = curie_temperature(model, method, decoupling or "rpa", accuracy=args.accuracy)
            results.append(kT)
            Tc = f"{kT / kelvin:#.4g}".rstrip(".") if kT else "0"
        except ValueError as error:
            refusals.append(str(error))
            Tc = "refused"
        kind = f"quantum, S = {spins}" if METHODS[method].quantum else "classical"
        rows.append((kind, method, decoupling or "(mean field)", Tc))
    if not results:
        raise ValueError(refusals[0])
    lines = [aligned(rows), *(f"refused: {cause}" for cause in dict.fromkeys(refusals))]
    lines.append("Ab-initio J are for classical spins: quantum ones raise Tc by about (S+1)/S.")
    if model.dimension == 1:
        lines.append("The bonds form chains, which never order.")
    elif 0 in results:
        lines.append("In two dimensions order needs a gap: an easy axis (--K), and S above 1/2.")
    return "\n".join(lines)


def _monte_carlo(
    model: Model, sizes: list[int] | None, sweeps: int, seed: int, accuracy: float
) -> str:
    kTc = curie_temperature(model, "cgf", accuracy=accuracy)
    if not kTc:
        raise ValueError("--monte-carlo has nothing to check: this model does not order")
    crossing = binder_crossing(model, sizes, sweeps=sweeps, seed=seed)
    cells = crossing.runs[-1].cells
    kT = _CHECKED_FRACTIONS * min(kTc, crossing.kT)
    run = monte_carlo(model, kT, cells, sweeps=sweeps, seed=seed)
    theory = solve(model, kT, method="cgf", accuracy=accuracy)
    rows = [("T (K)", "m, Monte Carlo", "m, cgf callen")] + [
        (f"{T:.4g}", f"{m:.4f} +- {max(error, 1e-4):.4f}", f"{other:.4f}")
        for T, m, error, other in zip(kT / kelvin, run.m, run.m_error, theory.m, strict=True)
    ]
    return (
        f"Classical Monte Carlo: Tc = {crossing.kT / kelvin:.4g} +- "
        f"{crossing.kT_error / kelvin:.2g} K, from the Binder cumulants of boxes "
        f"{', '.join(map(str, crossing.sizes))} cells wide\n{aligned(rows)}\n"
        f"m is that of {np.prod(cells) * len(model.S):,} spins, a little above the crystal's."
    )


def _picture(table: Micromagnetics, path: Path) -> bytes:
    """Return four panels against T, as the content of a file."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from .plot import use_style

    order = np.argsort(table.T)
    T, content = table.T[order], io.BytesIO()
    with rc_context():
        use_style()
        figure = Figure(figsize=(7, 5.4))
        axes = figure.subplots(2, 2, sharex=True).ravel()
        for ax, label, values in zip(
            axes,
            ("$M_s$ (MA/m)", "$A$ (pJ/m)", "$K$ (MJ/m$^3$)"),
            (table.Ms / 1e6, table.A * 1e12, table.K / 1e6),
            strict=False,
        ):
            ax.plot(T, values[order], marker=".")
            ax.set(ylabel=label, ylim=(0, None))
        for label, chi in ("along", table.chi_parallel), ("across", table.chi_perpendicular):
            shown = np.where(np.isfinite(chi) & (chi > 0), chi, np.nan)
            axes[3].plot(T, shown[order], marker=".", label=f"{label} the axis")
        axes[3].set(ylabel=r"$\chi$ (SI)", yscale="log")
        axes[3].legend()
        if not table.K.any():
            axes[2].text(0.5, 0.5, "$K = 0$", ha="center", transform=axes[2].transAxes)
        for ax in axes[2:]:
            ax.set_xlabel("$T$ (K)")
        figure.suptitle(table._table()[0].splitlines()[0], fontsize="medium")
        figure.savefig(content, format=path.suffix[1:].lower())
    return content.getvalue()
