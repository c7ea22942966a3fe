"""The shipped search models: each a Pyro function with its fast path beside it."""

from bayeda._codec import stored
from bayeda.models.dependency import DependencyNetwork
from bayeda.models.diagonal import DiagonalGaussian, NormalInverseGamma
from bayeda.models.discrete import BetaBernoulli, DirichletCategorical
from bayeda.models.product import ProductModel

__all__ = [
    "BetaBernoulli",
    "DependencyNetwork",
    "DiagonalGaussian",
    "DirichletCategorical",
    "NormalInverseGamma",
    "ProductModel",
    "stored",
]
