"""What happens when a search has stopped and budget is left."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayeda._checks import integer, number
from bayeda._codec import stored


class Restarts(Protocol):
    def __call__(self, restart: int, population: int, rng: np.random.Generator) -> int | None:
        """Return the population of restart 1, 2, ..., given that of the first search; None to end."""


@stored("growing-population")
@dataclass(frozen=True)
class GrowingPopulation:
    """Start afresh with a population that is `factor` times as large, up to `largest` times the first."""

    factor: float = 2.0
    largest: int = 512

    def __post_init__(self) -> None:
        number("factor", self.factor, 1, 100)
        integer("largest", self.largest)

    def __call__(self, restart: int, population: int, rng: np.random.Generator) -> int | None:
        return round(population * min(self.factor ** min(restart, 100), self.largest))


RESTARTS = {"none": lambda: None, "growing-population": GrowingPopulation, "growing": GrowingPopulation}
