"""A prior built from ``ctx.previous``: each scale stays near the last one, widened by the step just made.

A model without memory stalls on a slope. This one speeds up there, so it can leave a small starting region.
"""

import pyro
import pyro.distributions as dist
import torch


def sequential(ctx, change=0.2):
    """`change` is how far the logarithm of a scale is expected to move in one generation."""
    width = ctx.upper - ctx.lower
    centre, expected = ctx.lower + width / 2, width / 4
    if ctx.previous is not None:
        last = {name: torch.tensor(draws).mean(0) for name, draws in ctx.previous.parameters(500).items()}
        step = torch.tensor(ctx.points).mean(0) - last["loc"]  # ctx.points is there when predicting too
        chance = 1 + 2 / len(ctx.points)  # what the step would add if selection were blind
        centre, expected = last["loc"], ((last["scale"] ** 2 + 2 * step**2) / chance).sqrt()
    loc = pyro.sample("loc", dist.Normal(centre, 3 * expected).to_event(1))
    scale = pyro.sample("scale", dist.LogNormal(expected.log(), change).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.Normal(loc, scale).to_event(1), obs=ctx.data)
