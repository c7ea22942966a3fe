"""A full covariance, as separate scales and a correlation matrix with an LKJ prior."""

import pyro
import pyro.distributions as dist
import torch


def lkj(ctx, concentration=1.0):
    """A `concentration` of 1 is uniform over correlation matrices, and a larger one favours independence."""
    width = ctx.upper - ctx.lower
    loc = pyro.sample("loc", dist.Normal(ctx.lower + width / 2, width).to_event(1))
    scale = pyro.sample("scale", dist.LogNormal(width.log(), 10.0).to_event(1))
    root = torch.ones(1, 1)  # the Cholesky factor of the correlations, of which one variable has none
    if ctx.dim > 1:
        root = pyro.sample("root", dist.LKJCholesky(ctx.dim, concentration))
    pyro.deterministic("correlation", root @ root.T)
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.MultivariateNormal(loc, scale_tril=scale[:, None] * root), obs=ctx.data)
