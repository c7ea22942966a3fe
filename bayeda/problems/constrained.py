"""Three classic engineering designs, in the forms of Coello (2000).

Each constraint is scaled to be a relative excess, so that their violations can be summed. The optima are the
best known ones.
"""

from __future__ import annotations

import numpy as np

from bayeda.problems.problem import Problem
from bayeda.spaces import Integer

_PLATE = 0.0625  # inches; steel comes in multiples of this


def _spring_weight(x: np.ndarray) -> np.ndarray:
    wire, coil, turns = x.T
    return (turns + 2) * coil * wire**2


def _spring_limits(x: np.ndarray) -> np.ndarray:
    wire, coil, turns = x
    with np.errstate(divide="ignore"):
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
    return np.array([1 - deflection, shear - 1, 1 - surge, (wire + coil) / 1.5 - 1])


def spring() -> Problem:
    """The lightest tension spring: the diameters of its wire and its coil, and its turns."""
    space = [(0.05, 2.0), (0.25, 1.3), (2.0, 15.0)]
    return Problem("spring", _spring_weight, space, 0.012665232788, constraints=[_spring_limits])


def _beam_cost(x: np.ndarray) -> np.ndarray:
    weld, length, height, width = x.T
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)


def _beam_limits(x: np.ndarray) -> np.ndarray:
    weld, length, height, width = x
    load, span, young, rigidity = 6000.0, 14.0, 30e6, 12e6
    half = (weld + height) / 2
    radius = np.hypot(length / 2, half)
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + half**2)
    direct, twisting = load / (np.sqrt(2) * weld * length), load * (span + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * twisting * length / radius + twisting**2)
    bending = 6 * load * span / (width * height**2)
    deflection = 4 * load * span**3 / (young * height**3 * width)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    cost = 0.10471 * weld**2 + 0.04811 * height * width * (14 + length)
    ratios = [shear / 13600, bending / 30000, weld / width, cost / 5, 0.125 / weld, deflection / 0.25]
    return np.array([*ratios, load / buckling]) - 1


def welded_beam() -> Problem:
    """The cheapest welded beam: the weld's thickness and length, and the bar's height and width."""
    space = [(0.1, 2.0), (0.1, 10.0), (0.1, 10.0), (0.1, 2.0)]
    return Problem("welded-beam", _beam_cost, space, 1.724852308597, constraints=[_beam_limits])


def _vessel_cost(x: np.ndarray) -> np.ndarray:
    shell, head, radius, length = (x * [_PLATE, _PLATE, 1, 1]).T
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def _vessel_limits(x: np.ndarray) -> np.ndarray:
    shell, head, radius, length = np.multiply(x, [_PLATE, _PLATE, 1, 1])
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return np.array([0.0193 * radius / shell, 0.00954 * radius / head, 1_296_000 / volume]) - 1


def pressure_vessel() -> Problem:
    """The cheapest pressure vessel: the plates in its shell and its heads, its radius and its length."""
    space = [Integer(1, 99), Integer(1, 99), (10.0, 200.0), (10.0, 200.0)]
    return Problem("pressure-vessel", _vessel_cost, space, 6059.714335048, constraints=[_vessel_limits])


PROBLEMS = {"spring": spring, "welded-beam": welded_beam, "pressure-vessel": pressure_vessel}
