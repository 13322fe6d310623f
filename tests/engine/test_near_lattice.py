"""Books whose losses lie just off a lattice, against convolution on that lattice."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import haarloss as hl
from haarloss._inversion import engine
from haarloss._mixture.structure.lattice import nearest_lattice


@pytest.mark.parametrize("seed", range(40))
def test_the_unit_is_found_and_the_move_is_true(seed):
    rng = np.random.default_rng(seed)
    whole = np.ceil(np.exp(rng.uniform(0, 8) + rng.uniform(0.1, 2) * rng.normal(size=300)))
    unit, jitter = 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-13, -6)
    losses = unit * whole * (1 + jitter * rng.uniform(-1, 1, 300))
    found = nearest_lattice(losses, 2e-5)
    assert found.unit == pytest.approx(unit, rel=2 * jitter)
    assert_allclose(found.losses, found.unit * whole, rtol=1e-15)
    assert (found.losses <= losses).all()
    assert (losses / found.losses).max() - 1 == pytest.approx(found.move, abs=1e-15)
    assert found.move <= 2.1 * jitter


@pytest.mark.parametrize("seed", range(40))
def test_irregular_losses_have_no_lattice(seed):
    rng = np.random.default_rng(seed)
    assert nearest_lattice(rng.lognormal(0, 10 ** rng.uniform(-2, 0.5), 41), 2e-5) is None


def test_one_odd_loss_outside_the_sample_decides():
    losses = 1.0 + np.arange(10_000) % 7
    losses[1] = 2.25
    assert nearest_lattice(losses, 1e-7).unit == 0.25
    losses[1] = 2 + 1e-6
    assert nearest_lattice(losses, 1e-7) is None
    assert nearest_lattice(losses, 1e-5).unit == 1


def converted_book(digits):
    """Whole amounts in one currency, as stored in another to so many digits after the point."""
    rng = np.random.default_rng(0)
    whole = np.ceil(rng.lognormal(1.5, 0.7, 400))
    pd = rng.choice([0.01, 0.03, 0.1], 400)
    rate = 1000 * np.pi
    return (hl.Portfolio(x, pd, rho=0.15) for x in (np.round(whole * rate, digits), whole * rate))


@pytest.fixture
def short_contours_only(monkeypatch):
    """Without rounding, these books need some 100,000 points. This cap allows 16,000."""
    monkeypatch.setattr(engine, "MOST_WORK", 1e8)


@pytest.mark.usefixtures("short_contours_only")
@pytest.mark.parametrize(("digits", "tol"), [(2, 1e-4), (6, 1e-7)])
def test_quantiles_are_cheap_and_their_errors_hold_the_move(digits, tol):
    book, ideal = converted_book(digits)
    ratios, exact = book.exposure / ideal.exposure, oracles.convolution(ideal, 1000 * np.pi)
    loss = hl.loss_distribution(book, tol=tol)
    for level in (0.5, 0.99):
        for figure in ("value_at_risk", "expected_shortfall"):
            # The true figure lies between these two.
            low, high = getattr(exact, figure)(level) * np.array([ratios.min(), ratios.max()])
            found, error = getattr(loss, figure)(level), getattr(loss.error(level), figure)
            assert max(found - low, high - found) <= error + 1e-12 * found
            assert error <= tol * found


@pytest.mark.usefixtures("short_contours_only")
def test_contributions_are_those_of_the_lattice_and_add_up():
    book, ideal = converted_book(2)
    loss = hl.loss_distribution(book)
    shares, expected = loss.contributions(0.99), hl.loss_distribution(ideal).contributions(0.99)
    for figure in ("value_at_risk", "expected_shortfall"):
        own = getattr(shares, figure)
        assert_allclose(own, getattr(expected, figure), rtol=1e-5)
        assert own.sum() == pytest.approx(getattr(loss, figure)(0.99), rel=1e-7)


def test_probabilities_are_those_of_the_true_losses():
    """Rounding would put the second loss on the first."""
    exposure = np.append([1, 1 + 1e-6], np.full(60, 2.0))
    loss = hl.loss_distribution(hl.Portfolio(exposure, 0.01, rho=0))
    loss.value_at_risk(0.999)
    assert loss.cdf(1.0) == pytest.approx(0.99**62 + 0.01 * 0.99**61, rel=1e-6)
