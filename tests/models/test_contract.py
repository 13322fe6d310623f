"""One battery of checks that every model must pass."""

import functools
import pickle

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import haarloss as hl
from haarloss._risk.allocation import Allocator

TOL = 3e-3
LEVELS = np.array([0.95, 0.995])
ROWS = 24
SCENARIOS = 200_000
SHARES = ("expected_loss", "std", "value_at_risk", "expected_shortfall")

_rng = np.random.default_rng(0)
_row = np.arange(ROWS)
_COLUMNS = {
    "exposure": 2.0 * _rng.integers(1, 30, ROWS),
    "pd": np.resize([0.01, 0.04, 0.08], ROWS),
    "rho": np.resize([0.15, 0.3], ROWS),
    "lgd": np.full(ROWS, 0.5),
}
_BETA = {"lgd_std": np.resize([0, 0.15, 0.3, 0.4], ROWS)}
# Columns that replace or join the above, and options.
MODELS = {
    "lattice": ({}, {}),
    "off the lattice": ({"exposure": _rng.uniform(5, 40, ROWS) * (_row < 12)}, {}),
    "edge rows": ({"pd": np.resize([0.02, 0.05, 0, 0.1, 1, 0.05], ROWS)}, {}),
    "borrowers": ({"borrower": _row % 12}, {}),
    "beta": ({"lgd_std": np.full(ROWS, 0.2)}, {}),
    "student": ({}, {"dof": 4}),
    "two sectors": ({"sector": _row // 12}, {"factor_correlation": 0.5}),
    "sampled sectors": ({"sector": _row % 5}, {"factor_correlation": 0.7}),
    "weights": ({"weights": _rng.uniform(size=(ROWS, 4))}, {"factor_correlation": 0.3}),
    "combined": (
        _BETA | {"sector": _row % 4, "borrower": _row % 12},
        {"factor_correlation": 0.7, "dof": 8},
    ),
}


def distribution(model, *, order=_row, currency=1.0, **more):
    changes, options = MODELS[model]
    columns = {field: values[order] for field, values in (_COLUMNS | changes).items()}
    columns["exposure"] *= currency
    return hl.loss_distribution(hl.Portfolio(**columns), tol=TOL, **options, **more)


shared = functools.cache(distribution)


@functools.cache
def shares_of(model):
    return shared(model).contributions(LEVELS[1])


def figures(loss, levels=LEVELS):
    return np.array([loss.value_at_risk(levels), loss.expected_shortfall(levels)])


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture
def loss(model):
    return shared(model)


def test_figures_agree_with_simulation(model, loss):
    sample = oracles.simulation(loss.portfolio, SCENARIOS, **MODELS[model][1])
    for level in LEVELS:
        assert sample.value_at_risk(level).agrees_with(loss.value_at_risk(level), TOL)
        assert sample.expected_shortfall(level).agrees_with(loss.expected_shortfall(level), TOL)
    middle = loss.mean() + loss.std()
    assert sample.mean().agrees_with(loss.mean())
    assert sample.sf(middle).agrees_with(loss.sf(middle))
    assert oracles.Sample(sample.losses <= middle / 2).mean().agrees_with(loss.cdf(middle / 2))
    layer = np.clip(sample.losses - middle / 2, 0, middle)
    assert oracles.Sample(layer).mean().agrees_with(loss.tranche_loss(middle / 2, 1.5 * middle))
    assert sample.row_means().agrees_with(shares_of(model).expected_loss)
    assert oracles.Sample((sample.losses - loss.mean()) ** 2).mean().agrees_with(loss.std() ** 2)
    estimate = sample.shortfall_contributions(LEVELS[1])
    assert estimate.agrees_with(shares_of(model).expected_shortfall, TOL)


def test_figures_are_ordered_and_their_errors_within_the_tolerance(loss):
    found, error = figures(loss), loss.error(LEVELS)
    assert (np.diff(found, axis=0) >= 0).all()
    assert (np.diff(found, axis=1) > 0).all()
    assert found.max() <= loss.maximum_loss
    errors = np.array([error.value_at_risk, error.expected_shortfall])
    assert ((errors >= 0) & (errors <= TOL * found)).all()
    assert_allclose(loss.economic_capital(LEVELS), found[0] - loss.portfolio.expected_loss)


def test_the_cdf_rises_from_zero_to_one(loss):
    losses = np.r_[-np.inf, -1e-9, 0, np.linspace(0.04, 1, 2000) * loss.maximum_loss, np.inf]
    cdf = loss.cdf(losses)
    assert (np.diff(cdf) >= 0).all()
    assert cdf[[0, 1, -2, -1]].tolist() == [0, 0, 1, 1]


def test_the_curve_agrees_with_the_figures(loss):
    (quantiles, shortfalls), tails = figures(loss), 1 - LEVELS
    assert (loss.sf(quantiles * (1 + 2 * TOL)) <= tails * (1 + 5 * TOL)).all()
    assert (loss.sf(quantiles * (1 - 2 * TOL)) >= tails * (1 - 5 * TOL)).all()
    assert_allclose(quantiles + loss.tranche_loss(quantiles, np.inf) / tails, shortfalls, 2 * TOL)


def test_haar_coefficients_nest(loss):
    coarse, fine = loss.haar_coefficients(2), loss.haar_coefficients(3)
    assert_allclose((fine[::2] + fine[1::2]) / np.sqrt(2), coarse, rtol=0, atol=TOL / 10)


def test_shares_add_up_and_stay_within_each_rows_loss(model, loss):
    shares = shares_of(model)
    totals = [loss.mean(), loss.std(), *figures(loss)[:, 1]]
    assert_allclose([getattr(shares, name).sum() for name in SHARES], totals, rtol=TOL)
    allocation = Allocator(loss._engine, loss._engine.transform, 1 - LEVELS[1]).allocate()
    assert allocation.clipped <= TOL / 100


@pytest.mark.parametrize("currency", [1e-6, 1e15])
def test_figures_scale_with_the_currency(model, loss, currency):
    scaled = distribution(model, currency=currency)
    assert_allclose(figures(scaled, LEVELS[1]), currency * figures(loss, LEVELS[1]), rtol=1e-9)
    assert scaled.std() == pytest.approx(currency * loss.std(), rel=1e-12, abs=0)


def test_the_order_of_rows_changes_only_rounding(model, loss):
    order = np.random.default_rng(1).permutation(ROWS)
    shuffled = distribution(model, order=order)
    assert_allclose(figures(shuffled, LEVELS[1]), figures(loss, LEVELS[1]), rtol=1e-9)
    shares = shuffled.contributions(LEVELS[1])
    for name in SHARES:
        expected = getattr(shares_of(model), name)[order]
        assert_allclose(getattr(shares, name), expected, rtol=1e-6, atol=1e-7)


def test_neither_workers_nor_earlier_queries_change_a_bit(model, loss):
    expected = figures(loss), loss.sf(0.6 * loss.maximum_loss)
    other = distribution(model, workers=3)
    assert other.sf(0.6 * loss.maximum_loss) == expected[1]
    shares = other.contributions(LEVELS[1])
    assert_array_equal(figures(other, LEVELS[::-1])[:, ::-1], expected[0])
    for name in SHARES:
        assert_array_equal(getattr(shares, name), getattr(shares_of(model), name))


def test_pickling_keeps_the_model(loss):
    restored = pickle.loads(pickle.dumps(loss))
    assert_array_equal(figures(restored, LEVELS[0]), figures(loss, LEVELS[0]))
    assert repr(restored) == repr(loss)


def test_scalars_give_floats_and_arrays_keep_their_shape(loss):
    methods = [loss.value_at_risk, loss.expected_shortfall, loss.economic_capital]
    methods += [lambda level: loss.error(level).value_at_risk]
    queries = [(method, LEVELS[0]) for method in methods]
    methods = [loss.cdf, loss.sf, functools.partial(loss.tranche_loss, 0)]
    queries += [(method, loss.maximum_loss / 2) for method in methods]
    for method, argument in queries:
        assert type(method(argument)) is float
        assert method(np.full((2, 1), argument)).tolist() == [[method(argument)]] * 2
        assert method([]).shape == (0,)
    assert type(loss.mean()) is type(loss.std()) is float


def test_the_result_is_immutable_and_describes_itself(loss):
    for name in ("tol", "portfolio", "value_at_risk", "anything"):
        with pytest.raises(AttributeError):
            setattr(loss, name, 1)
    assert f"{ROWS} rows" in repr(loss)
    assert f"tol {TOL}" in repr(loss)
