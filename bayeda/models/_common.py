"""Pieces that several models share."""

import math
from typing import Any

import numpy as np
import torch

from bayeda.spaces import Space


def require_ordered(model: Any, space: Space) -> None:
    """Refuse a space whose variables have no order, for a model of real numbers."""
    unordered = np.flatnonzero(np.isin(space.kinds, ("binary", "categorical")))
    if len(unordered):
        at = unordered[0]
        raise ValueError(
            f"{type(model).__name__} models real and integer variables, but {space.names[at]} is "
            f"{space.kinds[at]}. Use algorithm='auto', or the model BetaBernoulli for bits, "
            "DirichletCategorical for categories or ProductModel for a mixed space."
        )


def standard_t(dof: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw from Student's t by Bailey's (1994) transform, which needs no rejection and so vectorises."""
    # t = sqrt(ν (U^(-2/ν) - 1)) cos(2π V). Torch has vectorised float64 kernels on every processor.
    radius, angle = rng.random((2, *shape))
    power = torch.from_numpy(np.subtract(1.0, radius, out=radius)).log_()
    if dof < 1e4:  # twice as fast as expm1; a typical draw keeps 12 digits
        power.mul_(-2.0 / dof / math.log(2)).clamp_(max=290.0).exp2_().sub_(1.0)
    else:
        power.mul_(-2.0 / dof).expm1_()
    np.sqrt(radius, out=radius)
    power.mul_(torch.from_numpy(angle).mul_(2.0 * math.pi).cos_()).mul_(math.sqrt(dof))
    return radius
