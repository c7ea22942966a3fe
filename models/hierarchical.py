"""A hierarchical scale prior: the variables' scales are alike, to a degree that is learnt.

Each scale borrows strength from the others, so that in a small population none collapses by chance.
"""

import pyro
import pyro.distributions as dist


def hierarchical(ctx, likeness=0.1):
    """`likeness` is the expected standard deviation among the logarithms of the scales."""
    width = ctx.upper - ctx.lower
    level = pyro.sample("level", dist.Normal(-2.0, 10.0))  # the typical log(scale / width)
    spread = pyro.sample("spread", dist.Gamma(20.0, 20.0 / likeness))
    offset = pyro.sample("offset", dist.Normal(0.0, 1.0).expand([ctx.dim]).to_event(1))
    scale = pyro.deterministic("scale", width * (level + spread * offset).exp())  # non-centred: no funnel
    loc = pyro.sample("loc", dist.Normal(ctx.lower + width / 2, width).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.Normal(loc, scale).to_event(1), obs=ctx.data)
