"""What a slow twist of the order costs, and when one number A cannot stand for that."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, choice, finite
from .._model import Model
from .._model.hamiltonian import Hamiltonian
from .._model.harmonic import Twist
from .._model.order import magnetic_cell, written

# Of the exchange field. It is iron's anisotropy: other energies bound a wall wider than that one.
_SOFTEST = 1e-5
_NEGLIGIBLE_DMI = 0.01  # of a wall's energy: the accuracy of a table
_NEGLIGIBLE_SPREAD = 0.02  # of A, which is 1% of a wall's width and energy
_SIGNIFICANT = 3.0  # error bars
_IN_PLANE = 1e-3  # radians

Direction = str | ArrayLike | None


def twist_energies(model: Model) -> tuple[Floats, Floats]:
    """Return the tensors A and D of the magnetic cell at T = 0, each times its volume.

    The energy is A[a, b] d_a e . d_b e - D[a, mu] (e x d_a e)[mu].
    """
    cell, signs, _ = magnetic_cell(model)
    energy = Hamiltonian.of(cell)
    parallel = signs[energy.i] * signs[energy.j]
    twist = Twist.of(cell, energy.J * parallel)
    return twist.stiffness, twist.vectors.T @ (energy.dmi * parallel[:, None]) / 2


def dmi_share(model: Model) -> float:
    """Return the share of a wall's energy, 4 sqrt(A K), that the net DMI takes at most: pi D."""
    cell, signs, _ = magnetic_cell(model)
    energy = Hamiltonian.of(cell)
    if not energy.dmi.any():
        return 0.0
    A, D = twist_energies(model)
    _, middle, easy = np.linalg.eigvalsh(energy.anisotropy(signs))
    K = max(easy - middle, abs(energy.cubic.sum()), _SOFTEST * energy.scale * len(signs))
    # The largest of |D n|^2 / n.A.n over the directions n across a wall.
    strongest = np.linalg.eigvalsh(D.T @ np.linalg.pinv(A, rcond=1e-10) @ D)[-1]
    return float(np.pi / 4 * np.sqrt(max(strongest, 0) / K))


def missing_dmi(model: Model) -> str | None:
    """Say what a table lacks, unless the net DMI is negligible or vanishes by symmetry."""
    if (share := dmi_share(model)) <= _NEGLIGIBLE_DMI:
        return None
    return (
        "the table has no Dzyaloshinskii-Moriya constant D, which changes the energy of this "
        f"magnet's walls by up to {share:.0%}"
    )


def require_no_dmi(model: Model) -> None:
    """Refuse an export that would describe another magnet."""
    if cause := missing_dmi(model):
        raise ValueError(
            f"{cause}, so an export would be wrong: to go without the DMI, read the file with "
            'leave_out=["dmi"]'
        )


def unit_direction(direction: Direction) -> Floats | None:
    """Return the unit vector that a user names, or None for the mean or for no direction."""
    if direction is None:
        return None
    if isinstance(direction, str):
        name = choice("direction", direction, ("x", "y", "z", "mean"))
        return None if name == "mean" else np.eye(3)["xyz".index(name)]
    vector = finite("direction", direction)
    if vector.shape != (3,) or not vector.any():
        raise ValueError(f"direction = {vector} must be x, y, z, mean, or a 3-vector that is not 0")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def direction_for(model: Model, direction: Direction, A: Floats, errors: Floats) -> Floats | None:
    """Return the direction whose A is exported, or None for the mean of the tensors (T, 3, 3)."""
    if direction is None:
        principal = np.linalg.eigvalsh(A)[:, -model.dimension :]
        mean = principal.mean(axis=1)
        spread = np.abs(principal - mean[:, None]).max(axis=1)
        excess = spread - _SIGNIFICANT * errors.max(axis=(1, 2)) - _NEGLIGIBLE_SPREAD * mean.max()
        if excess.max() > 0:
            row = excess.argmax()
            ratios = " : ".join(f"{x:.3g}" for x in principal[row] / mean[row])
            raise ValueError(
                f"an export takes one A, but this magnet's principal values are as {ratios}: name "
                'the direction in which the magnetization varies, as direction="x", or give '
                'direction="mean"'
            )
    vector = unit_direction(direction)
    if vector is not None and model.dimension == 2:
        normal = np.linalg.eigh(twist_energies(model)[0])[1][:, 0]
        if abs(vector @ normal) > _IN_PLANE:
            raise ValueError(
                f"direction = {written(vector)} must lie in the sheet, whose normal is "
                f"{written(normal)}"
            )
    return vector
