"""The five functions of Table IV in Gallagher et al. (2007), a rotated ellipsoid and a slope.

Rosenbrock has its usual factor 100, which the table drops, and Ackley averages over the variables, where the
table divides by 30. Terms of the form ``1 - cos`` are written with sines, so that values near the optimum
keep their precision and the optimum is exactly 0.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayeda._checks import MAX_DIMENSION, integer, number
from bayeda.problems.boxes import as_box, box_family
from bayeda.problems.problem import Problem
from bayeda.spaces import Real

MAX_ROTATED_DIM = 5000  # the rotation is a dense matrix


def sphere(x: np.ndarray) -> np.ndarray:
    """Σ xᵢ²."""
    return np.einsum("ni,ni->n", x, x)


def rastrigin(x: np.ndarray) -> np.ndarray:
    """Σ (xᵢ² − 10 cos 2πxᵢ + 10)."""
    return sphere(x) + 20 * sphere(np.sin(np.pi * x))


def rosenbrock(x: np.ndarray) -> np.ndarray:
    """Σ 100 (xᵢ² − xᵢ₊₁)² + (xᵢ − 1)²."""
    return 100 * sphere(x[:, :-1] ** 2 - x[:, 1:]) + sphere(x[:, :-1] - 1)


def griewank(x: np.ndarray) -> np.ndarray:
    """Σ xᵢ² / 4000 − Π cos(xᵢ / √i) + 1."""
    angles = x / np.sqrt(np.arange(1, x.shape[1] + 1))
    ripple = 1 - np.cos(angles).prod(axis=1)
    near = np.abs(angles).max(axis=1) < 1e-2  # where that difference cancels
    if near.any():
        ripple[near] = -np.expm1(np.log1p(-2 * np.sin(angles[near] / 2) ** 2).sum(axis=1))
    return sphere(x) / 4000 + ripple


def ackley(x: np.ndarray) -> np.ndarray:
    """−20 exp(−0.2 √mean(xᵢ²)) − exp(mean(cos 2πxᵢ)) + 20 + e."""
    dim = x.shape[1]
    funnel = -20 * np.expm1(-0.2 * np.sqrt(sphere(x) / dim))
    return funnel - np.e * np.expm1(-2 * sphere(np.sin(np.pi * x)) / dim)


def ellipsoid(
    dim: int = 10,
    shift: Any = False,
    instance: int = 1,
    bounds: Any = (-5.0, 5.0),
    condition: float = 1e6,
    rotate: bool = True,
) -> Problem:
    """A quadratic whose curvatures are log-spaced from 1 to ``condition``.

    The rotation depends only on ``instance`` and ``dim``, so two shifts give related problems.
    """
    if not isinstance(rotate, bool):
        raise ValueError(f"rotate must be true or false; got {rotate!r}")
    dim = integer("dim of ellipsoid", dim, 1, MAX_ROTATED_DIM if rotate else MAX_DIMENSION)
    scales = np.sqrt(number("condition", condition, 1)) ** np.linspace(0, 1, dim)
    if rotate:
        rng = np.random.default_rng([0x726F7461, integer("instance", instance, 0, 2**31 - 1)])
        q, r = np.linalg.qr(rng.standard_normal((dim, dim)))
        scales = q * np.sign(np.diag(r)) * scales  # the signs make the rotation uniform
    return box_family("ellipsoid", functools.partial(_quadratic, scales), bounds)(dim, shift, instance)


def _quadratic(scales: np.ndarray, x: np.ndarray) -> np.ndarray:
    return sphere(x @ scales if scales.ndim == 2 else x * scales)


def slope(dim: int = 10, bounds: Any = (-5.0, 5.0), start: Any = None) -> Problem:
    """Σ (xᵢ − lowᵢ), which is 0 at the lower corner. ``start`` is a narrower range to start from."""
    box = as_box(bounds, integer("dim of slope", dim, 1, MAX_DIMENSION))
    space: Any = [(low, high) for low, high in box.tolist()]
    if start is not None:
        starts = as_box(start, len(box)).tolist()
        space = [Real(low, high, start=(a, b)) for (low, high), (a, b) in zip(space, starts, strict=True)]
    corner = box[:, 0].copy()
    return Problem("slope", functools.partial(_height, corner), space, 0.0, solution=corner)


def _height(corner: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (x - corner).sum(axis=1)


PROBLEMS = {
    "sphere": box_family("sphere", sphere, (-5.12, 5.12)),
    "rastrigin": box_family("rastrigin", rastrigin, (-5.0, 5.0)),
    "rosenbrock": box_family("rosenbrock", rosenbrock, (-2.0, 2.0), solution=1.0, min_dim=2),
    "griewank": box_family("griewank", griewank, (-600.0, 600.0)),
    "ackley": box_family("ackley", ackley, (-15.0, 30.0)),
    "ellipsoid": ellipsoid,
    "slope": slope,
}
