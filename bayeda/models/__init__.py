"""The shipped search models: each a Pyro function with its fast path beside it."""

from bayeda._codec import stored
from bayeda.models.diagonal import DiagonalGaussian, NormalInverseGamma

__all__ = ["DiagonalGaussian", "NormalInverseGamma", "stored"]
