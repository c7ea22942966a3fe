import matplotlib.pyplot as plt
import numpy as np
import pyro
import pyro.distributions as dist
import pytest
from scipy import stats

import bayeda
from bayeda import workbench
from bayeda.models import DiagonalGaussian, NormalInverseGamma

BOX = [(-5, 5)] * 2
DATA = np.random.default_rng(0).normal([1.0, -1.0], 0.5, (30, 2))
VAGUE = DiagonalGaussian(NormalInverseGamma(0.0, 0.01, 0.1, 0.01))
WRONG = DiagonalGaussian(NormalInverseGamma(-4.0, 30.0, 10.0, 1.0))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def by(report, key):
    return {row[key]: row for row in report.table.records()}


def predictive_of(posterior):
    scale = np.sqrt(posterior.scale * (1 + 1 / posterior.strength) / posterior.shape)
    return stats.t(2 * posterior.shape, posterior.mean, scale)


def test_the_prior_predictive_is_the_student_t_of_the_conjugate_prior():
    prior = NormalInverseGamma(1.0, 0.5, 3.0, 9.0)
    report, exact = (
        workbench.prior_predictive(DiagonalGaussian(prior), BOX, draws=4000, seed=0),
        predictive_of(prior),
    )
    row = by(report, "variable")["x1"]
    assert exact.cdf([row["5%"], row["median"], row["95%"]]) == pytest.approx([0.05, 0.5, 0.95], abs=0.02)
    assert row["inside"] == pytest.approx(exact.cdf(5) - exact.cdf(-5), abs=0.02)
    # A sample variance is scale / shape times an F variate.
    assert row["spread 95%"] == pytest.approx(np.sqrt(3 * stats.f(19, 6).ppf(0.95)) / 10, rel=0.06)
    assert len(report.plot().axes) == 4


def test_the_prior_predictive_says_which_data_it_rules_out():
    report = workbench.prior_predictive(WRONG, BOX, DATA, seed=0)
    assert "The prior hardly allows the data's mean in x0, x1." in report.notes
    fair = DiagonalGaussian(NormalInverseGamma(0.0, 0.1, 2.0, 0.5))
    assert "hardly" not in str(workbench.prior_predictive(fair, BOX, DATA, seed=0))


def test_sensitivity_tells_a_vague_prior_from_one_in_conflict():
    vague, wrong = (workbench.sensitivity(model, DATA, BOX, seed=0) for model in (VAGUE, WRONG))
    at = vague.details["labels"].index("mean[x0]")
    assert vague.details["prior"][at] < 0.02 < 0.05 < vague.details["likelihood"][at]
    assert {row["reading"] for row in wrong.table.records()} == {"prior and data both pull"}
    assert len(wrong.plot().axes[0].get_legend().get_texts()) == 2


def test_sensitivity_scales_only_the_named_sites_and_counts_weights():
    own = workbench.sensitivity(WRONG, DATA, BOX, sites=["variance"], seed=0)
    assert own.details["prior"][own.details["labels"].index("mean[x0]")] < 0.05
    twice = workbench.sensitivity(WRONG, np.tile(DATA, (2, 1)), BOX, seed=0)
    weighted = workbench.sensitivity(WRONG, DATA, BOX, weights=np.full(30, 2.0), seed=0)
    assert weighted.details["likelihood"] == pytest.approx(twice.details["likelihood"], rel=1e-4)
    with pytest.raises(ValueError, match="Did you mean 'variance'"):
        workbench.sensitivity(WRONG, DATA, BOX, sites=["varience"])


@pytest.mark.parametrize("exact", [False, True])
def test_loo_equals_the_closed_form(exact):
    report = workbench.compare_models({"wrong": WRONG, "vague": VAGUE}, DATA, BOX, exact=exact, seed=0)
    fits = (bayeda.fit(VAGUE, np.delete(DATA, at, axis=0), BOX).state for at in range(len(DATA)))
    expected = [predictive_of(fit).logpdf(point).sum() for fit, point in zip(fits, DATA, strict=True)]
    assert report.details["elpd"]["vague"] == pytest.approx(expected, abs=0.15)
    best, worst = report.table.records()
    assert (best["model"], best["difference"]) == ("vague", 0)
    assert best["elpd"] == pytest.approx(sum(expected), abs=0.4)
    assert worst["difference"] < -4 * worst["error"] < 0
    assert 2.5 < best["p_loo"] < 5.5  # four parameters
    assert [text.get_text() for text in report.plot().axes[0].get_yticklabels()] == ["vague", "wrong"]


def test_loo_says_when_it_cannot_be_trusted():
    models = {"flat": DiagonalGaussian(), "vague": VAGUE}
    notes = " ".join(
        workbench.compare_models(models, np.vstack([DATA[:8], DATA[:1], [[40, 0]]]), BOX, seed=0).notes
    )
    assert "Use exact=True" in notes
    assert "1 points repeat" in notes
    with pytest.raises(ValueError, match="needs a posterior"):
        workbench.compare_models(models, DATA, BOX, "ml")


def test_a_model_with_continuous_latents_for_each_point_is_refused_by_loo():
    def scale_mixture(ctx):
        loc = pyro.sample("loc", dist.Normal(0.0, 5.0).expand([ctx.dim]).to_event(1))
        with pyro.plate("individuals", ctx.size):
            scale = pyro.sample("scale", dist.LogNormal(0.0, 0.5))
            pyro.sample("x", dist.Normal(loc, scale[..., None]).to_event(1), obs=ctx.data)

    with pytest.raises(ValueError, match="Integrate it out"):
        workbench.compare_models([scale_mixture, VAGUE], DATA[:5], BOX, seed=0)


def test_schemes_side_by_side():
    report = workbench.compare_schemes(
        DiagonalGaussian(), DATA[:6], BOX, ["conjugate", "hmc", "ml"], draws=20_000, seed=0
    )
    rows = by(report, "scheme")
    assert (rows["conjugate"]["shift"], rows["conjugate"]["width"]) == pytest.approx((0, 1))
    assert rows["hmc"]["shift"] < 0.3
    assert rows["hmc"]["R-hat"] < 1.1
    assert rows["ml"]["width"] == 0
    plug_in = np.sqrt(5 / 7) / stats.t(5).ppf(stats.norm.cdf(1))  # s √(5/6) against t₅ s √(7/6)
    assert rows["ml"]["predictive width"] == pytest.approx(plug_in, rel=0.04)
    assert len(report.plot().axes[0].get_yticklabels()) == 6


def test_priors_side_by_side():
    report = workbench.compare_priors({"vague": VAGUE, "<wrong>": WRONG}, DATA, BOX, draws=20_000, seed=0)
    vague, wrong = (predictive_of(bayeda.fit(model, DATA, BOX).state) for model in (VAGUE, WRONG))
    shift = np.abs(wrong.median() - vague.median()) / (vague.ppf(stats.norm.cdf(1)) - vague.median())
    assert by(report, "prior")["<wrong>"]["predictive shift"] == pytest.approx(shift.max(), rel=0.04)
    assert "&lt;wrong&gt;" in report._repr_html_()


@pytest.mark.parametrize(
    ("models", "message"),
    [([VAGUE], "at least two"), ([VAGUE, WRONG], "share a name"), (VAGUE, "must be a list")],
)
def test_a_comparison_needs_distinct_labels(models, message):
    with pytest.raises((TypeError, ValueError), match=message):
        workbench.compare_priors(models, DATA, BOX)


def test_selected_points_reproduce_the_runs_own_posterior():
    space = bayeda.Space({"rate": bayeda.Real(1e-3, 1, log=True), "size": bayeda.Real(0, 4)})
    algorithm = bayeda.preset("bayeda-cg", population=20, selection="rank-weights")
    result = bayeda.minimize(lambda p: p["rate"] + p["size"], space, algorithm, generations=3, seed=0)
    points, weights = workbench.selected(result)
    assert bayeda.fit(algorithm.model, points, space, weights=weights).centre == pytest.approx(
        result.state.mean
    )
    assert workbench.selected(result, 0)[0] != points
    with pytest.raises(ValueError, match=r"These were: \[0, 1, 2\]"):
        workbench.selected(result, 7)
    with pytest.raises(ValueError, match="recorded no generation"):
        workbench.selected(bayeda.minimize(sum, BOX, "umda", generations=2, record=False))
