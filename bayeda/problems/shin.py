"""The eight functions of Shin and Zhang (2001), with their ranges.

The three test functions come from Larrañaga et al. (2000). The third is the usual Griewank function, while
the paper's own Griewank function divides its quadratic term by the number of variables too.
"""

from __future__ import annotations

import numpy as np

from bayeda.problems.boxes import box_family
from bayeda.problems.classic import ackley, griewank, rastrigin, rosenbrock, sphere


def shallow_griewank(x: np.ndarray) -> np.ndarray:
    """Σ xᵢ² / (4000 d) − Π cos(xᵢ / √i) + 1, equation 21."""
    return griewank(x) - sphere(x) * ((1 - 1 / x.shape[1]) / 4000)


def summation_cancellation(x: np.ndarray) -> np.ndarray:
    """1 / (10⁻⁵ + Σ |x₁ + … + xᵢ|), equation 23, which is maximised."""
    return 1e5 / (1 + 1e5 * np.abs(x.cumsum(axis=1)).sum(axis=1))  # exactly 10⁵ at the optimum


def schwefel_star(x: np.ndarray) -> np.ndarray:
    """Σ (x₁ − xᵢ²)² + (xᵢ − 1)², equation 24."""
    return sphere(x[:, :1] - x**2) + sphere(x - 1)


PROBLEMS = {
    "shin-sphere": box_family("shin-sphere", sphere, (-20.0, 20.0), dim=50),
    "shin-ackley": box_family("shin-ackley", ackley, (-20.0, 20.0), dim=50),
    "shin-griewank": box_family("shin-griewank", shallow_griewank, (-600.0, 600.0), dim=50),
    "shin-rastrigin": box_family("shin-rastrigin", rastrigin, (-5.12, 5.12), dim=50),
    "shin-rosenbrock": box_family(
        "shin-rosenbrock", rosenbrock, (-2.048, 2.048), solution=1.0, dim=50, min_dim=2
    ),
    "shin-test1": box_family("shin-test1", summation_cancellation, (-0.16, 0.16), optimum=1e5, maximize=True),
    "shin-test2": box_family("shin-test2", schwefel_star, (-10.0, 10.0), solution=1.0),
    "shin-test3": box_family("shin-test3", griewank, (-600.0, 600.0)),
}
