"""A sparsity prior: at the optimum, most variables keep a default value.

A Cauchy prior with a narrow, learnt width pulls a location that is near the default onto it, and its heavy
tail leaves alone one that the data put elsewhere.
"""

import pyro
import pyro.distributions as dist


def sparse(ctx, default=0.0):
    width = ctx.upper - ctx.lower
    scale = pyro.sample("scale", dist.LogNormal(width.log(), 10.0).to_event(1))
    narrowness = pyro.sample("narrowness", dist.LogNormal(-2.0, 0.5))
    loc = pyro.sample("loc", dist.Cauchy(default, narrowness * scale).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.Normal(loc, scale).to_event(1), obs=ctx.data)
