"""A prior that encodes a constraint: at the optimum, the variables ascend within their ranges.

It suits an objective that ignores the order of its variables, such as the places of d sensors on a line,
whose d! equal optima it reduces to one. It binds the location; to bind every candidate, also pass
``constraints=`` to ``minimize``.
"""

import pyro
import pyro.distributions as dist
import torch


def ordered(ctx):
    width = ctx.upper - ctx.lower
    gaps = pyro.sample("gaps", dist.Dirichlet(torch.ones(ctx.dim + 1)))  # uniform over ascending locations
    loc = pyro.deterministic("loc", ctx.lower + width * gaps.cumsum(-1)[:-1])
    scale = pyro.sample("scale", dist.LogNormal(width.log(), 10.0).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.Normal(loc, scale).to_event(1), obs=ctx.data)
