"""Failures that are not the fault of the input, so that none is taken for another."""


class Unstable(ValueError):
    """The state that was to be solved for is not a minimum: some spin wave lowers its energy."""


class NotConverged(ValueError):
    """An iteration or a simulation did not reach its accuracy within its limit of work."""
