"""A fitted posterior, as users and models see it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeda._checks import cells
from bayeda._codec import name_of, stored
from bayeda.inference.context import Context
from bayeda.inference.state import EXACT, Health, Model, State


@stored("previous")
@dataclass(frozen=True, eq=False)
class Previous:
    """The last generation's posterior, as ``ctx.previous``.

    Equal calls give equal draws, since a model runs many times in one fit and must stay the same density.
    """

    state: Any
    seed: tuple[int, ...] = (0,)
    remembered: Any = None  # what the model's ``remember(ctx, state, rng)`` returned, if it has that method

    @cached_property
    def _draws(self) -> dict[tuple[str, int], Any]:
        return {}

    def _remember(self, method: str, n: int) -> Any:
        if (method, n) not in self._draws:
            self._draws[method, n] = getattr(self.state, method)(n, np.random.default_rng(self.seed))
        return self._draws[method, n]

    def parameters(self, n: int = 1000) -> dict[str, np.ndarray]:
        """Return `n` draws of each parameter."""
        return {name: draws.copy() for name, draws in self._remember("draw_parameters", n).items()}

    def predictive(self, n: int = 1000) -> np.ndarray:
        """Return `n` points from the predictive."""
        return self._remember("draw_points", n).copy()


class Posterior:
    """A model's posterior given one set of points, as `bayeda.fit` returns it.

    Attributes
    ----------
    model, context
        What was fitted, and to what.
    state
        The inference scheme's own result, such as the parameters of a conjugate posterior.
    """

    def __init__(self, model: Model, context: Context, state: State, seed: int = 0) -> None:
        self.model, self.context, self.state = model, context, state
        self._seed = seed

    def __repr__(self) -> str:
        shape = f"{self.context.size} points in {self.context.dim} variables"
        return f"<Posterior of {name_of(self.model)} given {shape}>"

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 1])

    @cached_property
    def sampler(self) -> State:
        """The state, tied to the model where it needs that to draw."""
        bind = getattr(self.state, "bind", None)
        return self.state if bind is None else bind(self.model, self.context)

    @property
    def health(self) -> Health:
        """The fit's own diagnostics."""
        return getattr(self.state, "health", EXACT)

    @property
    def centre(self) -> np.ndarray:
        """The estimate of the optimum, in the model's coordinates."""
        centre = getattr(self.state, "centre", None)
        if centre is not None:
            return centre
        draws = self.sampler.draw_points(2001, np.random.default_rng([self._seed, 2]))
        centre = np.median(draws, axis=0)
        for at in np.flatnonzero(self.context.space.kinds == "categorical"):
            choices, counts = np.unique(np.rint(draws[:, at]), return_counts=True)
            centre[at] = choices[counts.argmax()]
        return centre

    def parameters(self, n: int = 1000) -> dict[str, np.ndarray]:
        """Draw `n` values of each parameter."""
        return self.sampler.draw_parameters(cells("n", n, self.context.dim), self._rng)

    def predictive(self, n: int = 1000) -> np.ndarray:
        """Draw `(n, d)` points, each with its own parameter draw, before any handling of bounds."""
        return self.sampler.draw_points(cells("n", n, self.context.dim), self._rng)

    def to_arviz(self, draws: int = 1000) -> Any:
        """Return the fit as ArviZ data. Markov chains are kept whole; otherwise `draws` are made."""
        from bayeda.analysis.compat import from_tree
        from bayeda.inference.export import fit_tree

        return from_tree(fit_tree(self, cells("draws", draws, self.context.dim), self._seed))
