from .hamiltonian import Hamiltonian as Energy
from .harmonic import frame_about

__all__ = ["Energy", "frame_about"]
