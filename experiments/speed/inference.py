"""A generation of svi, hmc and nuts on a user's own model, beside cold fits by stock Pyro.

The model is a plain function with a Normal-inverse-gamma prior, so the exact predictive is known.
"""

import time
import warnings

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from pyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from pyro.infer.autoguide import AutoNormal

import bayeda
from bayeda.inference.context import Context
from bayeda.models import NormalInverseGamma

DIM, SPACE = 10, bayeda.Space([(-5, 5)] * 10)
PRIOR = NormalInverseGamma(mean=0.0, strength=1e-6, shape=1.0, scale=1e-3)


def model(ctx):
    zeros = torch.zeros(ctx.dim, dtype=torch.float64)
    variance = pyro.sample("variance", dist.InverseGamma(zeros + PRIOR.shape, PRIOR.scale).to_event(1))
    mean = pyro.sample("mean", dist.Normal(zeros, (variance / PRIOR.strength).sqrt()).to_event(1))
    with pyro.plate("individuals", ctx.size):
        return pyro.sample("x", dist.Normal(mean, variance.sqrt()).to_event(1), obs=ctx.data)


def cold_svi(ctx):
    with pyro.get_param_store().scope():
        svi = SVI(model, AutoNormal(model), pyro.optim.Adam({"lr": 0.05}), Trace_ELBO())
        for _ in range(1000):
            svi.step(ctx)


def cold_nuts(ctx):
    MCMC(NUTS(model), num_samples=200, warmup_steps=200, disable_progbar=True).run(ctx)


def seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def generations(scheme, count):
    """Return each generation's seconds, and its predictive's spread over the exact one's in each variable."""
    optimizer = bayeda.Optimizer(SPACE, bayeda.Algorithm(model, scheme, population=100), seed=0)

    def generation():
        points = optimizer.ask()
        optimizer.tell(points, ((points - 1) ** 2).sum(1))
        return optimizer.posterior

    times, ratios = [], []
    for _ in range(count):
        times.append(seconds(generation))
        exact = PRIOR.update(optimizer.posterior.context)
        spread = np.sqrt(exact.scale * (1 + 1 / exact.strength) / (exact.shape - 1))
        ratios.append(optimizer.posterior.predictive(20_000).std(axis=0) / spread)
    return np.array(times), np.array(ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bayeda.inference.FitWarning)
    torch.set_num_threads(1)
    pyro.set_rng_seed(0)
    data = Context(SPACE, np.random.default_rng(0).normal(1, 1, (50, DIM)))
    cold = {"svi": seconds(cold_svi, data), "nuts": seconds(cold_nuts, data)}
    print("| scheme | first generation, s | later ones, s | cold fit, s | speed-up | spread over exact |")
    print("|---|---:|---:|---:|---:|---|")
    for scheme, count, stock in (("svi", 30, "svi"), ("hmc", 30, "nuts"), ("nuts", 6, "nuts")):
        times, ratios = generations(scheme, count)
        later = times[1:].mean()
        figures = f"{times[0]:.2f} | {later:.3f} | {cold[stock]:.1f} | {cold[stock] / later:.0f}"
        print(f"| `{scheme}` | {figures} | {ratios.min():.2f} to {ratios.max():.2f} |")
