"""The classic functions against their textbook forms, and BBOB against COCO."""

import math
import pickle

import numpy as np
import pytest
from scipy import optimize

import bayeda
from bayeda.problems import Problem, get


def ackley(x):
    ripple = math.exp(np.mean(np.cos(2 * math.pi * x)))
    return -20 * math.exp(-0.2 * math.sqrt(np.mean(x**2))) - ripple + 20 + math.e


def griewank(x):
    return sum(x**2) / 4000 - math.prod(math.cos(v / math.sqrt(i)) for i, v in enumerate(x, 1)) + 1


TABLE_IV = {
    "sphere": (lambda x: sum(x**2), (-5.12, 5.12)),
    "rastrigin": (lambda x: sum(x**2 - 10 * np.cos(2 * math.pi * x) + 10), (-5, 5)),
    "rosenbrock": (optimize.rosen, (-2, 2)),
    "griewank": (griewank, (-600, 600)),
    "ackley": (ackley, (-15, 30)),
}


@pytest.mark.parametrize("name", TABLE_IV)
@pytest.mark.parametrize("dim", [2, 10])
def test_table_iv_far_from_and_near_the_optimum(name, dim):
    formula, bounds = TABLE_IV[name]
    problem, rng = get(name, dim=dim), np.random.default_rng(0)
    assert problem.space == [bounds] * dim
    points = np.r_[rng.uniform(*bounds, (20, dim)), problem.solution + rng.normal(0, 1e-3, (20, dim))]
    np.testing.assert_allclose(problem(points), [formula(x) for x in points], rtol=1e-7)
    assert problem(points[0]) == pytest.approx(formula(points[0]))
    np.testing.assert_allclose(get(name, dim=dim, shift=0.25)(points + 0.25), problem(points), rtol=1e-9)


def test_values_keep_their_precision_where_the_textbook_form_cancels():
    x = np.array([1e-12, 0.0])
    assert get("rastrigin", 2)(x) / 1e-24 == pytest.approx(1 + 20 * math.pi**2)
    assert get("griewank", 2)(x) / 1e-24 == pytest.approx(1 / 4000 + 1 / 2)
    assert get("ackley", 2)(x) / 1e-12 == pytest.approx(4 / math.sqrt(2))


@pytest.mark.parametrize("name", [*TABLE_IV, "ellipsoid"])
def test_a_shift_depends_on_the_instance_and_keeps_the_optimum_inside(name):
    first, again, other = (get(name, 5, shift=True, instance=instance) for instance in (1, 1, 2))
    low, high = first.space[0]
    assert (np.abs(first.solution - (low + high) / 2) <= 0.4 * (high - low)).all()
    assert again(first.solution) == pytest.approx(first.optimum, abs=1e-25)
    assert other(first.solution) > 0.1
    assert get(name, 5, shift=2 * high).optimum is None


def test_the_ellipsoid_has_its_condition_and_the_slope_its_corner():
    problem, eye = get("ellipsoid", 4, condition=1000), np.eye(4)
    hessian = np.array([[problem(a + b) - problem(a) - problem(b) for a in eye] for b in eye]) / 2
    np.testing.assert_allclose(np.linalg.eigvalsh(hessian), [1, 10, 100, 1000])
    assert np.abs(hessian[~np.eye(4, dtype=bool)]).min() > 1
    assert get("slope", 2)([[-5, -5], [0, 1]]).tolist() == [0, 11]


def test_noise_is_seeded_and_survives_pickling():
    problem, points = get("sphere", 2, noise=0.5, seed=1), np.ones((4000, 2))
    copy = pickle.loads(pickle.dumps(problem))
    assert problem.noise_free(points[0]) == 2
    values = problem(points)
    assert (values.mean(), values.std()) == pytest.approx((2, 0.5), abs=4 * 0.5 / math.sqrt(4000))
    assert np.array_equal(values, copy(points))
    assert np.array_equal(values, problem.with_seed(1)(points))
    assert not np.array_equal(values, problem(points))


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_named_maximised_problem_takes_points_lists_and_columns(vectorized):
    space = bayeda.Space({"a": bayeda.Real(0, 1), "n": bayeda.Integer(1, 3)})
    problem = Problem("gain", lambda p: p["a"] * p["n"], space, 3, maximize=True, vectorized=vectorized)
    assert problem({"a": 1.0, "n": 3}) == problem.optimum == -3
    assert problem([{"a": 0.5, "n": 2}, {"a": 1.0, "n": 2}]).tolist() == [-1, -2]
    assert problem({"a": np.array([0.5, 1.0]), "n": np.array([2, 2])}).tolist() == [-1, -2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: get("rastrign"), "Did you mean 'rastrigin'"),
        (lambda: get("sphere", shfit=1), "Did you mean 'shift'"),
        (lambda: get("rosenbrock", 1), "at least 2"),
        (lambda: get("sphere", 2, shift=[1, 2, 3]), "2 numbers"),
        (lambda: get("sphere", 2, noise=-1), "noise"),
        (lambda: get("sphere", 2)([1, 2, 3]), r"got shape \(3,\)"),
        (lambda: Problem("p", np.sum, [(0, 1)])(np.ones((3, 1))), r"returned shape \(\) for 3 points"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("number", range(1, 25))
def test_bbob_agrees_with_coco(number):
    pytest.importorskip("ioh")
    cocoex = pytest.importorskip("cocoex")
    for dim, instance in ((2, 1), (5, 6), (20, 10)):
        problem = pickle.loads(pickle.dumps(get(f"bbob-f{number}", dim, instance=instance)))
        reference = cocoex.BareProblem("bbob", number, dim, instance)
        points = np.random.default_rng(number).uniform(-5, 5, (5, dim))
        np.testing.assert_allclose(problem(points), [reference(x) for x in points], rtol=1e-8)
        assert problem.optimum == pytest.approx(reference.best_value(), abs=1e-10)
        assert problem(problem.solution) == pytest.approx(problem.optimum, abs=1e-8)
