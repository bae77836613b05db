"""From a file's single-ion terms to the model's K, K_tensor and K_cubic."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats, Ints
from .._model.model import per_site
from .._printing import span
from .draft import ENERGIES, Cubic, Draft, Options, Quadratic, Uniaxial
from .notes import Notes

_ALIGNED = 1 - 1e-4  # the cosine above which two axes are one: files give about four digits


class SingleIon(NamedTuple):
    """The terms of each site, in meV for unit vectors."""

    K: Floats
    tensor: Floats
    cubic: Floats


def single_ion(
    draft: Draft, magnetic: Ints, two_ion: bool, options: Options, notes: Notes
) -> SingleIon:
    """Sum the terms of the `magnetic` sites. `two_ion` says whether the bonds have tensors."""
    n, index = len(magnetic), {site: i for i, site in enumerate(magnetic.tolist())}
    K, tensor, cubic = terms = SingleIon(np.zeros(n), np.zeros((n, 3, 3)), np.zeros(n))
    uniaxial = []
    for term in draft.anisotropy:
        size = np.abs(term.tensor if isinstance(term, Quadratic) else term.K).max()
        if term.site not in index or not size:
            continue
        if isinstance(term, Uniaxial):
            uniaxial.append(term._replace(site=index[term.site]))
        elif size > ENERGIES[1] and (options.K is None or isinstance(term, Cubic)):
            raise term.line.error(f"the anisotropy comes to {draft.wrong_unit(size)}")
        elif isinstance(term, Cubic):
            cubic[index[term.site]] += term.K
        else:
            tensor[index[term.site]] += term.tensor

    if options.K is not None:
        K = per_site("K", options.K, n)
        text = f"K = {span(K)} meV was given for unit vectors: the model's K is that over S^2"
        if uniaxial or tensor.any():
            text += ", and replaces the file's"
        notes.add(text)
        if K.any() and (two_ion or cubic.any()):
            other = "anisotropic exchange" if two_ion else "cubic anisotropy"
            notes.warn(
                draft.exchange.lines[0].path,
                f"the given K and the file's {other} both count: if K stands in for that, "
                'drop it or give terms="isotropic"',
            )
        return SingleIon(K, np.zeros((n, 3, 3)), cubic)
    if uniaxial:
        _add_uniaxial(terms, uniaxial, two_ion, draft, notes)
    return terms


def _add_uniaxial(
    terms: SingleIon, uniaxial: list[Uniaxial], two_ion: bool, draft: Draft, notes: Notes
) -> None:
    """An axis that all sites share becomes z, unless another term depends on the file's axes."""
    for term in uniaxial:
        if np.linalg.norm(term.axis) < 1e-9:
            raise term.line.error("the anisotropy axis has no length")
        if abs(term.K) > ENERGIES[1]:
            raise term.line.error(f"the anisotropy comes to {draft.wrong_unit(term.K)}")
    axes = np.array([term.axis / np.linalg.norm(term.axis) for term in uniaxial])
    askew = np.flatnonzero(np.abs(axes @ axes[0]) < _ALIGNED)
    if askew.size:
        name = "the anisotropy, whose axes differ between sites: give K="
        if not notes.keeps(uniaxial[askew[0]].line, name):
            return
    cube_turns = terms.cubic.any() and np.abs(axes[0]).max() < _ALIGNED
    along_z = np.abs(axes[:, 2]) >= _ALIGNED
    if not (askew.size or two_ion or terms.tensor.any() or cube_turns or along_z[0]):
        along_z[:] = True
        text = "the anisotropy axis ({:.3g}, {:.3g}, {:.3g}) is the z axis of spins and fields"
        notes.add(text.format(*axes[0] + 0) + "; the cell is not rotated")
    for term, axis, is_z in zip(uniaxial, axes, along_z, strict=True):
        if is_z:
            terms.K[term.site] += term.K
        else:
            terms.tensor[term.site] += term.K * np.outer(axis, axis)
