"""Functions 1 to 14 of the CEC 2005 competition (Suganthan et al., 2005), evaluated in batches.

The shifts and matrices come from the ``optproblems`` package. Each formula here gives the error above the
optimum as a function of ``z = (x - solution) @ matrix``.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeda._checks import integer, require
from bayeda.problems.boxes import Formula
from bayeda.problems.classic import ackley, griewank, rastrigin, rosenbrock, sphere
from bayeda.problems.problem import Problem
from bayeda.spaces import Real

ROTATED = (3, 7, 8, 10, 11, 14)
ROTATED_DIMS = (2, 10, 30, 50)  # the sizes of the published matrices
MAX_DIM = 100  # the length of the published shifts


def _double_sum(z: np.ndarray) -> np.ndarray:
    return sphere(z.cumsum(axis=1))


def _elliptic(z: np.ndarray) -> np.ndarray:
    return sphere(z * np.logspace(0, 3, z.shape[1]))


def _largest(z: np.ndarray) -> np.ndarray:
    return np.abs(z).max(axis=1)


def _rosenbrock(z: np.ndarray) -> np.ndarray:
    return rosenbrock(z + 1)


def _weierstrass(z: np.ndarray) -> np.ndarray:
    # Σₖ 2⁻ᵏ (cos(2π 3ᵏ (z + ½)) − cos(π 3ᵏ)) = Σₖ 2¹⁻ᵏ sin²(π 3ᵏ z). Cubing a phase triples its angle.
    phase, total = np.exp(1j * np.pi * z), np.zeros(len(z))
    for k in range(21):
        total += 2.0 ** (1 - k) * sphere(phase.imag)
        phase *= phase * phase
    return total


def _griewank_of_rosenbrock(z: np.ndarray) -> np.ndarray:
    valley = 100 * (z * (z + 2) - np.roll(z, -1, axis=1)) ** 2 + z**2
    return sphere(valley) / 4000 + 2 * sphere(np.sin(valley / 2))


def _schaffer(z: np.ndarray) -> np.ndarray:
    square = z**2 + np.roll(z, -1, axis=1) ** 2
    return (0.5 + (np.sin(np.sqrt(square)) ** 2 - 0.5) / (1 + 0.001 * square) ** 2).sum(axis=1)


def _fletcher_powell(a: np.ndarray, b: np.ndarray, solution: np.ndarray, z: np.ndarray) -> np.ndarray:
    x = z + solution
    return sphere((np.sin(x) - np.sin(solution)) @ a.T + (np.cos(x) - np.cos(solution)) @ b.T)


_FUNCTIONS: dict[int, tuple[Any, float, float]] = {  # formula and range
    1: (sphere, -100, 100),
    2: (_double_sum, -100, 100),
    3: (_elliptic, -100, 100),
    4: (_double_sum, -100, 100),
    5: (_largest, -100, 100),
    6: (_rosenbrock, -100, 100),
    7: (griewank, 0, 600),
    8: (ackley, -32, 32),
    9: (rastrigin, -5, 5),
    10: (rastrigin, -5, 5),
    11: (_weierstrass, -0.5, 0.5),
    12: (_fletcher_powell, -np.pi, np.pi),
    13: (_griewank_of_rosenbrock, -3, 1),
    14: (_schaffer, -100, 100),
}


@dataclass(frozen=True, eq=False)
class _Function:
    formula: Formula
    solution: np.ndarray
    matrix: np.ndarray | None
    bias: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        z = x - self.solution
        return self.formula(z if self.matrix is None else z @ self.matrix) + self.bias


def _proportional_noise(bias: float, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return bias + (values - bias) * (1 + 0.4 * np.abs(rng.standard_normal(len(values))))


def _cec2005(number: int, dim: int = 10) -> Problem:
    name = f"cec2005-f{number}"
    dim = integer(f"dim of {name}", dim, 2, MAX_DIM)
    if number in ROTATED and dim not in ROTATED_DIMS:
        raise ValueError(f"{name} has rotation matrices for dim 2, 10, 30 and 50 only; got {dim}.")
    source = getattr(require("optproblems.cec2005", "cec2005"), f"F{number}")(dim)
    solution = np.array(source.get_optimal_solutions()[0].phenome, dtype=float)
    formula, low, high = _FUNCTIONS[number]
    matrix = source.matrices[dim] if number in ROTATED else source.A.T if number == 5 else None
    if number == 12:
        a, b = (np.array(table, dtype=float)[:dim, :dim] for table in (source.a, source.b))
        formula = functools.partial(formula, a, b, solution)
    # F7 has no bounds, and its optimum lies outside the range that a search starts from.
    variable = Real(start=(low, high)) if number == 7 else (float(low), float(high))
    return Problem(
        name,
        _Function(formula, solution, matrix, source.bias),
        [variable] * dim,
        source.bias,
        solution=solution.copy(),
        noise=functools.partial(_proportional_noise, source.bias) if number == 4 else None,
    )


PROBLEMS = {f"cec2005-f{number}": functools.partial(_cec2005, number) for number in _FUNCTIONS}
