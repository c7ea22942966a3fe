"""Gaussian networks: one model, and several ways to learn its structure.

Throughout, ``edges[i, j]`` means that variable i is a parent of variable j.
"""

from bayeda.models.network.beta_bernoulli import BetaBernoulliEdges
from bayeda.models.network.model import GaussianNetwork
from bayeda.models.network.reinforced import ReinforcedEdges

__all__ = ["BetaBernoulliEdges", "GaussianNetwork", "ReinforcedEdges"]
