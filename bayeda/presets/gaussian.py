"""Classic algorithms on one Gaussian, and their Bayesian counterpart."""

from bayeda.models.full import FullGaussian
from bayeda.search.algorithm import Algorithm


def emna() -> Algorithm:
    """A full-covariance Gaussian fitted by maximum likelihood (Larrañaga and Lozano's EMNA-global)."""
    return Algorithm(FullGaussian(), "ml")


PRESETS = {"emna": emna}
