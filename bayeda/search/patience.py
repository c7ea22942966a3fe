"""When a search over discrete variables has nothing more to find."""

from dataclasses import dataclass

from bayeda._checks import integer, number
from bayeda._codec import stored
from bayeda.inference.posterior import Posterior


@stored("patience")
@dataclass(frozen=True)
class Patience:
    """Ends a search that has stopped improving, once it has had the time to try its neighbours.

    A model with a prior never converges to a point, so the test of `Stopping` would never be met.

    Parameters
    ----------
    generations
        Generations without a better value. They are not waited for if the selected points are equally good.
    sweeps
        Evaluations without a better value, for each point that differs from a given one in one variable.
    """

    generations: int = 15
    sweeps: float = 15.0

    def __post_init__(self) -> None:
        integer("generations", self.generations)
        number("sweeps", self.sweeps, 0)

    def __call__(self, posterior: Posterior) -> str | None:
        ctx = posterior.context
        if (ranked := ctx.ranked) is None or ctx.stalled < min(3, self.generations):
            return None
        if ctx.stalled * len(ranked) < self.sweeps * (ctx.space.levels - 1).clip(0).sum():
            return None
        if ranked.key(0) == ranked.key(len(ranked) - 1):
            return "flat"
        level = ranked.key(0) == ranked.key(min(len(ctx.points), len(ranked)) - 1)
        return "stalled" if level or ctx.stalled >= self.generations else None
