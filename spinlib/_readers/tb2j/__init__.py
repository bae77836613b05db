"""TB2J's results."""

from .output import parse, recognises, uniaxial_terms

__all__ = ["parse", "recognises", "uniaxial_terms"]
