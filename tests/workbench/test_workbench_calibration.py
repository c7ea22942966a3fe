import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyro
import pyro.distributions as dist
import pytest

from bayeda import workbench
from bayeda.models import DiagonalGaussian, NormalInverseGamma

BOX = [(-5, 5)] * 2
PRIOR = NormalInverseGamma(np.zeros(2), 0.5, 3.0, np.full(2, 2.0))
MODEL = DiagonalGaussian(PRIOR)


def readings(report):
    return {row["quantity"].partition("[")[0]: row["reading"] for row in report.table.records()}


def counting(times):
    """A scheme that counts each point several times."""
    return lambda model, ctx, rng: model.conjugate(replace(ctx, weights=np.full(len(ctx.points), times)), rng)


def test_the_conjugate_posterior_passes():
    report = workbench.calibrate(MODEL, BOX, seed=0)
    assert report.passed
    assert report.details["labels"] == [
        "variance[x0]",
        "variance[x1]",
        "mean[x0]",
        "mean[x1]",
        "log likelihood",
    ]
    assert report.details["ranks"].shape == (200, 5)
    assert report.details["ranks"].mean() == pytest.approx(49.5, abs=4 * 29 / np.sqrt(1000))
    assert "Passed" in str(report)


@pytest.mark.parametrize("name", ["FullGaussian", "BetaBernoulli", "DirichletCategorical", "ProductModel"])
def test_the_other_conjugate_models_pass(name):
    cases = runpy.run_path(Path(__file__).parents[2] / "experiments" / "diagnostics" / "calibration.py")
    assert workbench.calibrate(*cases["CONJUGATE"][name], simulations=80, seed=0).passed


def test_an_overconfident_posterior_fails():
    report = workbench.calibrate(MODEL, BOX, counting(4.0), simulations=100, seed=0)
    assert report.passed is False
    assert readings(report)["mean"] == "overconfident"
    (row,) = (row for row in report.table.records() if row["quantity"].startswith("mean"))
    assert row["coverage"] < 0.7  # half the deviation covers 59%
    assert len(report.plot().axes) == 5


def test_bias_and_excess_width_are_named():
    def shifted(model, ctx, rng):
        exact = model.conjugate(ctx, rng)
        return replace(exact, mean=exact.mean + 0.3)

    def wide(model, ctx, rng):
        exact = model.conjugate(ctx, rng)
        return replace(exact, strength=exact.strength / 4)

    assert "too high" in readings(workbench.calibrate(MODEL, BOX, shifted, simulations=60, seed=0))["mean"]
    assert readings(workbench.calibrate(MODEL, BOX, wide, simulations=60, seed=0))["mean"] == "underconfident"


def test_a_scheme_that_ignores_the_data_fails_on_the_likelihood_alone():
    found = readings(workbench.calibrate(MODEL, BOX, lambda model, ctx, rng: PRIOR, simulations=50, seed=0))
    assert found["mean"] == found["variance"] == "ok"
    assert "too low" in found["log likelihood"]


def test_a_point_estimate_fails():
    assert readings(workbench.calibrate(MODEL, BOX, "ml", simulations=30, seed=0))["mean"] == "overconfident"


def test_exact_ranks_fail_no_more_often_than_the_level():
    from bayeda.workbench.calibration import _judge

    rng, names = np.random.default_rng(0), np.array(["a", "b"])
    failures = sum(bool(_judge(rng.random((30, 2)), names, names, 0.2)[2]) for _ in range(100))
    assert 3 <= failures <= 20 + 3 * 4  # three binomial deviations above the level


def test_a_plain_function_under_svi_passes():
    def known_scale(ctx):
        loc = pyro.sample("loc", dist.Normal(0.0, 2.0).expand([ctx.dim]).to_event(1))
        with pyro.plate("individuals", ctx.size):
            pyro.sample("x", dist.Normal(loc, 1.0).to_event(1), obs=ctx.data)

    assert workbench.calibrate(known_scale, BOX, "svi", simulations=20, seed=0).passed


def test_priors_that_cannot_be_calibrated_are_refused():
    def peeking(ctx):
        loc = pyro.sample("loc", dist.Normal(float(ctx.points.mean()), 1.0))
        with pyro.plate("individuals", ctx.size):
            pyro.sample("x", dist.Normal(loc, 1.0).expand([ctx.dim]).to_event(1), obs=ctx.data)

    with pytest.raises(ValueError, match="improper"):
        workbench.calibrate(DiagonalGaussian(), BOX)
    with pytest.raises(ValueError, match="depends on the selected points"):
        workbench.calibrate(peeking, BOX)
    with pytest.raises(ValueError, match="simulations must be at least 10"):
        workbench.calibrate(MODEL, BOX, simulations=2)
