"""The errors and warnings that reach users."""


class DetailLayersError(ValueError):
    """A request that cannot be carried out. The message names the cause and the remedy."""


class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped at its cap, and its result is a bare value that cannot say so."""
