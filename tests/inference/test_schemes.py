"""Generic schemes against closed forms."""

import functools

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer.autoguide import AutoLowRankMultivariateNormal, AutoNormal
from scipy import optimize, stats
from torch.distributions import constraints

import bayeda
from bayeda.inference import HMC, NUTS, SVI, FitWarning
from bayeda.models import DiagonalGaussian, NormalInverseGamma

pytestmark = pytest.mark.filterwarnings("error::bayeda.inference.FitWarning")

FLAT = DiagonalGaussian()
WIDE = bayeda.Space([(-2000, 2000)] * 10)
PLANE = bayeda.Space([(-10, 10)] * 2)
NOISE = np.random.default_rng(0).standard_normal((50, 10))
FEW = 3 + 0.5 * NOISE[:12, :2]
SHORT_NUTS = NUTS(warmup=15, draws=80)


def own_guide(ctx):
    loc = pyro.param("guide_loc", torch.zeros(2, ctx.dim))
    scale = pyro.param("guide_scale", torch.ones(2, ctx.dim), constraint=constraints.positive)
    pyro.sample("variance", dist.LogNormal(loc[0], scale[0]).to_event(1))
    pyro.sample("mean", dist.Normal(loc[1], scale[1]).to_event(1))


@pytest.mark.parametrize("spread", [1, 1e-6])
@pytest.mark.parametrize(
    "inference", ["conjugate", "svi", SVI("full-rank"), SVI(AutoNormal), "hmc", SHORT_NUTS], ids=str
)
def test_the_predictive_is_right_far_from_the_origin_at_any_spread(inference, spread):
    data = 1000 + spread * NOISE
    exact = stats.t(49, data.mean(0), data.std(0, ddof=1) * np.sqrt(1 + 1 / 50))
    draws = bayeda.fit(FLAT, data, WIDE, inference, seed=0).predictive(20_000)
    np.testing.assert_allclose(draws.std(0), exact.std(), rtol=0.05)
    assert np.abs((draws.mean(0) - exact.mean()) / exact.std()).max() < 0.06


@pytest.mark.parametrize("guide", [own_guide, functools.partial(AutoLowRankMultivariateNormal, rank=1)])
def test_a_guide_of_ones_own_finds_narrow_data_from_a_poor_start(guide):
    data = 7 + 1e-4 * NOISE[:, :2]
    posterior = bayeda.fit(FLAT, data, PLANE, SVI(guide), seed=0)
    np.testing.assert_allclose(posterior.predictive(8000).std(0), 1.03 * data.std(0, ddof=1), rtol=0.07)
    assert np.all(np.diff(posterior.health.traces["elbo_trace"]) > 0)


@pytest.mark.parametrize(
    "scheme", [HMC(draws=150), NUTS(chains=2, warmup=30, draws=300)], ids=["hmc", "nuts"]
)
def test_chains_have_the_exact_skewed_posterior_of_weighted_points(scheme):
    model = DiagonalGaussian(NormalInverseGamma(mean=1.0, strength=0.5, shape=2.0, scale=1.0))
    weights = np.array([2, 1, 1, 0.5, 0.5])
    exact = bayeda.fit(model, FEW[:5], PLANE, weights=weights).state
    posterior = bayeda.fit(model, FEW[:5], PLANE, scheme, weights=weights, seed=0)
    spread = np.sqrt(exact.scale / exact.shape / exact.strength)
    laws = {
        "variance": stats.invgamma(exact.shape, scale=exact.scale),
        "mean": stats.t(2 * exact.shape, exact.mean, spread),
    }
    for name, law in laws.items():
        levels = law.cdf(posterior.state.chains[name].reshape(-1, 2))
        distance = max(stats.kstest(column, "uniform").statistic for column in levels.T)
        assert distance < 1.95 / np.sqrt(posterior.health.summary["ess"])  # the 0.1% level


def regression(ctx):
    """A Gaussian posterior with a correlation of -0.997."""
    pair = pyro.sample("pair", dist.Normal(torch.zeros(2), 5.0).to_event(1))
    with pyro.plate("individuals", ctx.size):
        pyro.sample("x", dist.Normal(pair.sum().expand(ctx.dim), 1.4).to_event(1), obs=ctx.data)


def test_full_rank_is_exact_for_a_gaussian_posterior_and_its_elbo_is_the_evidence():
    precision = np.eye(2) / 25 + FEW.size / 1.4**2
    evidence = stats.multivariate_normal(cov=1.4**2 * np.eye(FEW.size) + 50).logpdf(FEW.ravel())
    full = bayeda.fit(regression, FEW, PLANE, SVI("full-rank", tolerance=1e-4), seed=0)
    scale = full.state.gaussian.scale
    np.testing.assert_allclose(scale @ scale.T, np.linalg.inv(precision), rtol=1e-3)
    assert full.health.summary["elbo"] == pytest.approx(evidence, abs=1e-5)

    mean_field = bayeda.fit(regression, FEW, PLANE, SVI(tolerance=1e-4), seed=0)
    np.testing.assert_allclose(mean_field.state.gaussian.scale, np.diag(precision) ** -0.5, rtol=1e-3)


def test_map_is_the_mode_in_the_models_own_parameters():
    estimate = bayeda.fit(FLAT, FEW, PLANE, "map", seed=0).parameters(1)
    np.testing.assert_allclose(estimate["mean"][0], FEW.mean(0), rtol=1e-5)
    np.testing.assert_allclose(estimate["variance"][0], FEW.var(0) * 12 / (12 + 2), rtol=1e-4)


def test_ml_ignores_the_prior_and_matches_scipy(student_t):
    estimate = bayeda.fit(student_t, FEW, PLANE, "ml", seed=0).parameters(1)
    for column, loc, scale in zip(FEW.T, estimate["loc"][0], estimate["scale"][0], strict=True):
        fit = optimize.minimize(
            lambda p, x=column: -stats.t.logpdf(x, 8, p[0], np.exp(p[1])).sum(), [3, 0], tol=1e-9
        )
        assert (loc, scale) == pytest.approx((fit.x[0], np.exp(fit.x[1])), rel=1e-4)


def test_a_weight_of_two_counts_a_point_twice():
    doubled = bayeda.fit(FLAT, np.concatenate([FEW, FEW[:4]]), PLANE, "map", seed=0).parameters(1)
    weighted = bayeda.fit(FLAT, FEW, PLANE, "map", weights=[2] * 4 + [1] * 8, seed=0).parameters(1)
    for name in doubled:
        np.testing.assert_allclose(weighted[name], doubled[name], rtol=1e-4)


@pytest.mark.parametrize("inference", ["svi", "hmc"])
def test_each_candidate_has_its_own_parameter_draw(inference):
    def location_only(ctx):
        loc = pyro.sample("loc", dist.Normal(torch.zeros(2), 100.0).to_event(1))
        with pyro.plate("individuals", ctx.size):
            pyro.sample("x", dist.Normal(loc, 1.0).to_event(1), obs=ctx.data)

    # With one point the parameter is as uncertain as the noise, which doubles the variance.
    draws = bayeda.fit(location_only, FEW[:1], PLANE, inference, seed=0).predictive(8000)
    np.testing.assert_allclose(draws.var(0), 2, rtol=0.12)


def test_the_workbench_student_t_solves_a_shifted_sphere(student_t):
    sphere = bayeda.problems.get("sphere", dim=5, shift=True)
    algorithm = bayeda.Algorithm(student_t, "svi", population=200)
    result = bayeda.minimize(sphere, sphere.space, algorithm, target=1e-10, vectorized=True, seed=0)
    assert result.success
    assert result.nit < 70
    assert np.median(result.history["steps"]) < 12  # each fit starts from the last


def test_several_chains_start_no_process(monkeypatch):
    monkeypatch.setattr("multiprocessing.process.BaseProcess.start", lambda self: pytest.fail("a process"))
    with pytest.warns(FitWarning, match="did not mix|diverged"):  # two steps of warm-up are too few
        posterior = bayeda.fit(FLAT, FEW, PLANE, NUTS(chains=3, warmup=2, draws=4), seed=0)
    chains = posterior.state.chains["mean"]
    assert chains.shape == (3, 4, 2)
    assert len(np.unique(chains[:, -1, 0])) == 3


def test_a_run_with_bad_fits_says_so_once(student_t):
    algorithm = bayeda.Algorithm(student_t, SVI(steps=1, tolerance=1e-6), population=20)
    with pytest.warns(FitWarning, match="had not converged") as caught:
        result = bayeda.minimize(lambda x: x @ x, PLANE, algorithm, generations=4, seed=0)
    assert len(caught) == 1
    assert result.history["bad_fit"].all()
    assert "4 of 4 fits were doubtful" in result.message


def funnel(ctx):
    width = pyro.sample("width", dist.LogNormal(0.0, 4.0))
    pyro.sample("idle", dist.Normal(torch.zeros(5), width).to_event(1))
    with pyro.plate("individuals", ctx.size):
        pyro.sample("x", dist.Normal(torch.full((2,), 3.0), 1.0).to_event(1), obs=ctx.data)


def test_a_funnel_is_reported():
    with pytest.warns(FitWarning, match="diverged|did not mix"):
        bayeda.fit(funnel, FEW, PLANE, "hmc", seed=0)


def test_a_density_without_a_mode_is_reported():
    def unbounded(ctx):
        width = pyro.sample("width", dist.HalfNormal(1.0))
        pyro.sample("idle", dist.Normal(torch.zeros(5), width).to_event(1))
        with pyro.plate("individuals", ctx.size):
            pyro.sample("x", dist.Normal(torch.zeros(2), 1.0).to_event(1), obs=ctx.data)

    with pytest.warns(FitWarning, match="no maximum"):
        bayeda.fit(unbounded, FEW, PLANE, "map", seed=0)


@pytest.mark.parametrize("inference", ["svi", "hmc", NUTS(warmup=5, draws=10), "map"], ids=str)
def test_identical_points_give_a_posterior_on_that_point(inference):
    draws = bayeda.fit(FLAT, np.tile([3.0, 0.0], (10, 1)), PLANE, inference, seed=0).predictive(100)
    np.testing.assert_allclose(draws, np.tile([3.0, 0.0], (100, 1)), atol=1e-13)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SVI("fullrank"), "Did you mean 'full-rank'"),
        (lambda: SVI(AutoNormal(FLAT)), "Pass the class"),
        (lambda: NUTS(chains=0), "chains must be at least 1"),
        (lambda: HMC(target_accept=1), "target_accept"),
        (lambda: bayeda.fit(funnel, FEW, PLANE, "conjugate"), "funnel has none"),
        (lambda: bayeda.fit(funnel, FEW, PLANE, SVI(own_guide)), r"does not sample.*'width'"),
        (lambda: bayeda.fit(FLAT, FEW, PLANE, weights=-np.ones(12)), "weights must be"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
