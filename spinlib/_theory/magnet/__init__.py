"""What the theory keeps of a model: a ferromagnet along z, sorted by its symmetry."""
