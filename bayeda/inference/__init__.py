"""Inference schemes. Each works through the model's Pyro function, or a fast path kept beside it."""

from bayeda.inference.context import Context
from bayeda.inference.exact import VB, Conjugate
from bayeda.inference.execution import ModelError
from bayeda.inference.hmc import HMC
from bayeda.inference.nuts import NUTS
from bayeda.inference.point import MAP, ML
from bayeda.inference.posterior import Posterior
from bayeda.inference.state import FitWarning, Health
from bayeda.inference.svi import SVI
from bayeda.inference.wake_sleep import WakeSleep

__all__ = [
    "HMC",
    "MAP",
    "ML",
    "NUTS",
    "SVI",
    "VB",
    "Conjugate",
    "Context",
    "FitWarning",
    "Health",
    "ModelError",
    "Posterior",
    "WakeSleep",
]
