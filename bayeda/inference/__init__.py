"""Inference schemes. Each works through the model's Pyro function, or a fast path kept beside it."""

from bayeda.inference.context import Context
from bayeda.inference.exact import VB, Conjugate
from bayeda.inference.point import ML
from bayeda.inference.posterior import Posterior
from bayeda.inference.state import FitWarning, Health

__all__ = ["ML", "VB", "Conjugate", "Context", "FitWarning", "Health", "Posterior"]
