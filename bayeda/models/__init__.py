"""The shipped search models: each a Pyro function with its fast path beside it."""

from bayeda._codec import stored
from bayeda.models.adaptive.model import AdaptiveGaussian
from bayeda.models.belief import Belief
from bayeda.models.delta_rules import DeltaRules
from bayeda.models.dependency import DependencyNetwork
from bayeda.models.diagonal import DiagonalGaussian, NormalInverseGamma
from bayeda.models.discrete import BetaBernoulli, DirichletCategorical
from bayeda.models.full import FullGaussian, NormalInverseWishart
from bayeda.models.helmholtz import HelmholtzMachine
from bayeda.models.helmholtz_bayes import BayesianHelmholtzMachine
from bayeda.models.ica.mixture import ICAMixture
from bayeda.models.low_rank import LowRankGaussian
from bayeda.models.mixture import GaussianMixture
from bayeda.models.network import BetaBernoulliEdges, GaussianNetwork, ReinforcedEdges
from bayeda.models.product import ProductModel
from bayeda.models.sequential import SequentialGaussian
from bayeda.models.student import MultivariateStudentT

__all__ = [
    "AdaptiveGaussian",
    "BayesianHelmholtzMachine",
    "Belief",
    "BetaBernoulli",
    "BetaBernoulliEdges",
    "DeltaRules",
    "DependencyNetwork",
    "DiagonalGaussian",
    "DirichletCategorical",
    "FullGaussian",
    "GaussianMixture",
    "GaussianNetwork",
    "HelmholtzMachine",
    "ICAMixture",
    "LowRankGaussian",
    "MultivariateStudentT",
    "NormalInverseGamma",
    "NormalInverseWishart",
    "ProductModel",
    "ReinforcedEdges",
    "SequentialGaussian",
    "stored",
]
