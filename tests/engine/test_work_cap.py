"""Where the cap on work ends a search, a warning states the error reached, and that error holds."""

import re
import warnings
from types import SimpleNamespace

import books
import numpy as np
import oracles
import pytest

import haarloss as hl
from haarloss._inversion import engine, refine

LEVEL = 0.999


@pytest.fixture
def starved(monkeypatch):
    """P3, with no work allowed beyond the first attempt."""
    monkeypatch.setattr(engine, "MOST_WORK", 1.0)
    return hl.loss_distribution(books.reference_book("p3"), tol=1e-7)


@pytest.mark.parametrize("figure", ["value_at_risk", "expected_shortfall"])
def test_the_warning_states_an_error_that_holds(starved, figure):
    with pytest.warns(hl.AccuracyWarning, match="misses the tolerance 1e-07") as caught:
        found = getattr(starved, figure)(LEVEL)
    stated = float(re.search(r"error of up to (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(getattr(starved.error(LEVEL), figure), rel=0.01)
    assert abs(found - books.REFERENCE["p3"][figure][1]) <= stated


@pytest.mark.parametrize(
    "member",
    ["value_at_risk", "expected_shortfall", "economic_capital", "concentration", "contributions"],
)
def test_every_call_warns_and_points_at_its_caller(starved, member):
    for _ in range(2):
        with pytest.warns(hl.AccuracyWarning) as caught:
            getattr(starved, member)(LEVEL)
        assert {warning.filename for warning in caught} == {__file__}


def test_a_tolerance_that_sampling_cannot_reach(monkeypatch):
    monkeypatch.setattr(engine, "MOST_WORK", 1.0)
    rng = np.random.default_rng(0)
    book = hl.Portfolio(rng.uniform(1, 3, 40), 0.03, rho=0.3, weights=rng.uniform(size=(40, 6)))
    loss = hl.loss_distribution(book, factor_correlation=0.2, tol=1e-7)
    with pytest.warns(hl.AccuracyWarning, match="ES at level 0.99"):
        found = loss.expected_shortfall(0.99)
    stated = loss.error(0.99).expected_shortfall / found
    assert stated < 0.2
    sample = oracles.simulation(book, 100_000, factor_correlation=0.2)
    assert sample.expected_shortfall(0.99).agrees_with(found, stated)


@pytest.mark.parametrize("tail", [2.0**-35, 2.0**-50])
def test_a_tail_below_rounding_is_right_or_within_its_stated_error(tail):
    loss = hl.from_mgf(lambda s: 1 / (1 + s), upper=100, tol=1e-3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hl.AccuracyWarning)
        found = loss.value_at_risk(1 - tail)
    allowed = loss.error(1 - tail).value_at_risk if caught else 1e-3 * found
    assert abs(found + np.log(tail)) <= allowed


@pytest.mark.parametrize("cost", [2 * refine.MOST_FIRST_WORK, np.inf])
@pytest.mark.parametrize(
    ("member", "arguments"),
    [
        ("value_at_risk", [LEVEL]),
        ("contributions", [LEVEL]),
        ("cdf", [0.1]),
        ("tranche_loss", [0.1, 0.2]),
    ],
)
def test_a_first_estimate_past_the_cap_is_refused_unpaid(monkeypatch, cost, member, arguments):
    loss = hl.loss_distribution(books.reference_book("p1"))
    plan = SimpleNamespace(cost=cost, evaluate=lambda: pytest.fail("the plan was evaluated"))
    monkeypatch.setattr(type(loss._engine.transform), "plan", lambda *_: plan)
    with pytest.raises(ValueError, match=r"first estimate .* cap on work.* looser tol"):
        getattr(loss, member)(*arguments)
