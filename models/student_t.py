"""Independent Student-t variables: heavier tails than a Gaussian, with vague priors on location and scale."""

import pyro
import pyro.distributions as dist


def student_t(ctx):
    width = ctx.upper - ctx.lower
    loc = pyro.sample("loc", dist.Normal(ctx.lower + width / 2, width).to_event(1))
    scale = pyro.sample("scale", dist.LogNormal(width.log(), 10.0).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.StudentT(8.0, loc, scale).to_event(1), obs=ctx.data)
