"""The magnet that is timed, and how to hand it to spinmc and to Spirit."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import spinlib as sl

#: Unit spins on bcc with J = 1, and the ratio K/J of the iron of Bastardis et al.
MAGNET = sl.ferromagnet("bcc", J=1.0, K=5.4e-24 / 1.44e-21, S=1.0)
SMALL, MEDIUM, LARGE = (16, 16, 16), (32, 32, 32), (64, 64, 64)
#: Sixteen temperatures well below Tc = 2.05, where short runs reach equilibrium.
TEMPERATURES = tuple(np.linspace(0.85, 1.6, 16).tolist())
ONE_TEMPERATURE = TEMPERATURES[12:13]
DAMPING = 0.5

_HBAR = 0.6582119569  # meV ps
Cells = tuple[int, int, int]


def spins(cells: Cells, model: sl.Model = MAGNET) -> int:
    """Return the number of spins in a box of the magnet."""
    return len(model.S) * int(np.prod(cells))


def spinmc(
    model: sl.Model,
    kT: Sequence[float],
    cells: Cells,
    *,
    algorithm: str,
    equilibration: int,
    steps: int,
    interval: int,
    snapshots: str | None = None,
) -> np.ndarray:
    """Return spinmc's mean |m| at each temperature, measured once in `interval` steps.

    A step is a Metropolis sweep or one Wolff cluster. `snapshots` names a folder for the spins.
    """
    sites = len(model.S)
    tables: list[tuple[str, dict[str, object]]] = [
        (
            "[grid]",
            {
                "dimensions": cells,
                "sublattices": sites,
                "spin_magnitudes": model.S.tolist(),
                "periodic_boundary": [True] * 3,
            },
        ),
        (
            "[simulation]",
            {
                "model": "heisenberg",
                "algorithm": algorithm,
                "initial_state": "random" if algorithm == "wolff" else "z",
                "boltzmann_constant": 1.0,
                "temperatures": list(kT),
                "equilibration_steps": equilibration,
                "measurement_steps": steps,
                "num_threads": 1,
            },
        ),
        (
            "[output]",
            {
                "savefile": "result.txt",
                "stats_interval": interval,
                "magnetization_abs": True,
                "progress_bar": False,
            },
        ),
    ]
    for (i, j, *offset), J in zip(model.bonds.tolist(), model.J.tolist(), strict=True):
        bond = {"from_sublattice": i, "to_sublattice": j, "offsets": [offset], "strength": J}
        tables.append(("[[exchange]]", bond))
    if model.K.any():
        tables.append(("[anisotropy]", {"axis": [[0, 0, 1]] * sites, "strength": model.K.tolist()}))
    if snapshots:
        saving = {"equilibration_interval": 0, "measurement_interval": interval}
        tables.append(
            ("[snapshots]", saving | {"compression_level": 0, "save_directory": snapshots})
        )
    text = "".join(
        f"{name}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for name, table in tables
    )
    with TemporaryDirectory() as folder:
        Path(folder, "input.toml").write_text(text)
        command = [sys.executable, "-c", "import spinmc; spinmc.app()", "run", "-i", "input.toml"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"spinmc failed:\n{done.stderr}")
        return np.loadtxt(Path(folder, "result.txt"), ndmin=2)[:, 1]


def spinmc_series(run: Callable[[str], object], runs: int) -> np.ndarray:
    """Return |m| as (runs, time), from a `spinmc` call that is given a folder for its snapshots."""
    series = []
    for _ in range(runs):
        with TemporaryDirectory() as folder:
            run(folder)
            with np.load(next(Path(folder).glob("*.npz"))) as snapshots:
                states = snapshots["steps"]
        series.append(np.linalg.norm(states.reshape(len(states), -1, 3).mean(axis=1), axis=1))
    return np.array(series)


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep a compiled library's banner out of the table."""
    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "w") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def spirit_heun(kT: float, cells: Cells, dt: float, few: int) -> Iterator[Callable[[int], float]]:
    """Yield a function that gives Spirit's |m| after a multiple of `few` steps from all along z."""
    from spirit import configuration, simulation, state, system

    once = MAGNET.bonds[:, 0] < MAGNET.bonds[:, 1]
    pairs = [
        " ".join(map(str, [*bond, J]))
        for bond, J in zip(MAGNET.bonds[once], MAGNET.J[once], strict=True)
    ]
    lines = [
        "log_to_console 0",
        "log_to_file 0",
        "llg_output_any 0",
        "bravais_lattice sc",
        f"basis\n{len(MAGNET.S)}",
        *(" ".join(map(str, position)) for position in MAGNET.positions),
        "mu_s " + " ".join(map(str, MAGNET.moment)),
        "n_basis_cells " + " ".join(map(str, cells)),
        "hamiltonian heisenberg_pairs",
        "boundary_conditions 1 1 1",
        "external_field_magnitude 0",
        f"anisotropy_magnitude {MAGNET.K[0]}",
        "anisotropy_normal 0 0 1",
        "ddi_method none",
        f"n_interaction_pairs {len(pairs)}\ni j da db dc Jij",
        *pairs,
        f"llg_temperature {kT / sl.units.kelvin}",
        f"llg_damping {DAMPING}",
        f"llg_dt {dt * _HBAR}",
        "llg_force_convergence 0",
        f"llg_n_iterations_amortize {few}",  # spares it a convergence check at each step
    ]
    with TemporaryDirectory() as folder:
        path = Path(folder, "input.cfg")
        path.write_text("\n".join(lines) + "\n")
        with _silenced(), state.State(str(path), quiet=True) as handle:

            def run(steps: int) -> float:
                configuration.plus_z(handle)
                heun = simulation.METHOD_LLG, simulation.SOLVER_HEUN
                simulation.start(handle, *heun, n_iterations=steps)
                return float(np.linalg.norm(system.get_spin_directions(handle).mean(axis=0)))

            yield run
