"""What an inference scheme returns, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bayeda._codec import stored
from bayeda.inference.context import Context

Model = Callable[[Context], Any]


class State(Protocol):
    """A fitted posterior: an immutable, `stored` dataclass of NumPy arrays.

    These attributes are optional:

    ``centre``
        The estimate of the optimum, shape `(d,)`. By default, the median of the predictive.
    ``health``
        A `Health`.
    ``next_population``
        The size of the next population, if it is not to be that of the first.
    ``exhausted``
        True if the search is not worth continuing; `bayeda.search.Exhausted` then ends it.
    ``dims``
        For each parameter, the names of its axes in a run file.
    ``summaries``
        Arrays that are not draws, such as edge probabilities, for the record's group of that name.
    ``chains``
        For each parameter, Markov chains of shape `(chain, draw, ...)`.
    ``log_likelihood(parameters, points)``
        Shape `(draw, point)`, for a model whose latent variables per point cannot be enumerated.
    ``bind(model, ctx)``
        A `State` that runs the model for fresh draws.
    """

    def draw_parameters(self, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draw from the posterior. The keys are the model's sites, and each value has n rows."""

    def draw_points(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a new `(n, d)` array from the predictive, each point with a parameter draw of its own."""


class Inference(Protocol):
    """A way to get a posterior.

    It may have ``check(model)`` and ``rehearse(model, space)``, to refuse a model before a run starts.
    """

    def __call__(self, model: Model, ctx: Context, rng: np.random.Generator) -> State: ...


@stored("health")
@dataclass(frozen=True, eq=False)
class Health:
    """How well one fit went.

    Attributes
    ----------
    summary
        Numbers kept for every generation, such as ``r_hat``, ``ess``, ``divergences``, ``elbo`` and
        ``converged``.
    traces
        Arrays kept for recorded generations: by step, such as ``elbo_trace``, or by `(chain, draw)`, such
        as ``diverging``.
    problem
        Why the fit should not be trusted, or None.
    """

    summary: dict[str, float] = field(default_factory=dict)
    traces: dict[str, np.ndarray] = field(default_factory=dict)
    problem: str | None = None


EXACT = Health()


class FitWarning(RuntimeWarning):
    """A fit did not converge or mix. A run warns of this once."""
