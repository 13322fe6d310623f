"""`given` and `scenario`."""

import pickle

import numpy as np
import pandas
import pytest
import question_books as books
from numpy.testing import assert_allclose
from question_books import REFERENCE, figures

import haarloss as hl

LEVELS = np.array([0.5, 0.99])


@pytest.mark.parametrize("name", ["given_one_factor", "given_sector"])
def test_given_matches_the_reference(name):
    values = REFERENCE[name]
    correlation = values.get("factor_correlation")
    book = books.reference_book(sectors=correlation is not None)
    stressed = hl.loss_distribution(book, factor_correlation=correlation).given(values["given"])
    expected = [values["value_at_risk"], values["expected_shortfall"]]
    assert_allclose(figures(stressed, values["levels"]), expected, rtol=1e-4)
    assert stressed.portfolio is book


def test_the_scenario_matches_the_reference():
    found = hl.loss_distribution(books.reference_book()).scenario(0.999)
    assert found == pytest.approx(REFERENCE["scenario"]["factor"], abs=1e-3)


@pytest.mark.parametrize("model", books.SMALL_MODELS)
def test_small_books_match_enumeration(model):
    columns, options = books.small(model)
    loss = hl.loss_distribution(hl.Portfolio(**columns), **options)
    found = loss.scenario(0.99)
    found = list(found.values()) if isinstance(found, dict) else found
    assert_allclose(found, books.States(columns, **options).scenario(0.99), atol=1e-3)

    stressed, states = loss.given({0: -2.0}), books.States(columns, first=-2.0, **options)
    exact = states.distribution
    expected = np.transpose([figures(exact, level) for level in LEVELS])
    assert_allclose(figures(stressed, LEVELS), expected, rtol=1e-4)
    assert_allclose([stressed.mean(), stressed.std()], [exact.mean(), exact.std()], rtol=1e-6)
    assert_allclose(stressed.contributions(0.99).expected_loss, states.expected, rtol=1e-6)
    found = stressed.scenario(0.99)
    found = list(found.values()) if isinstance(found, dict) else found
    assert_allclose(found, states.scenario(0.99), atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({}, {"dof": 4}),
        ({"sector": np.arange(400) % 3}, {"factor_correlation": 0.4}),
        ({"sector": np.arange(400) % 2, "pd": 0.1}, {"factor_correlation": 0.4, "dof": 8}),
    ],
)
def test_given_averaged_over_the_factor_is_the_distribution(changes, options):
    book = hl.Portfolio(**books.granular(400, **changes))
    loss = hl.loss_distribution(book, tol=1e-3, **options)
    quantile, step = loss.value_at_risk(0.99), 0.5 if options else 0.2
    values = np.arange(-6, 4.1, step)
    weights = step * np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)
    stressed = [loss.given({0: value}) for value in values]
    assert weights @ [each.mean() for each in stressed] == pytest.approx(loss.mean(), rel=1e-4)
    assert weights @ [each.sf(quantile) for each in stressed] == pytest.approx(0.01, rel=5e-3)


def test_the_scenario_is_where_given_puts_the_tail():
    book = hl.Portfolio(**books.granular(600, sector=np.resize(["a", "b", "b"], 600)))
    loss = hl.loss_distribution(book, factor_correlation=0.3)
    quantile, values = loss.value_at_risk(0.99), np.arange(-6, 4.1, 0.5)
    weights = np.exp(-(values**2) / 2) * [loss.given({"a": each}).sf(quantile) for each in values]
    found = loss.scenario(0.99)
    assert found["a"] == pytest.approx(np.average(values, weights=weights), abs=1e-3)
    assert loss.given(found).scenario(0.9) == found
    assert loss.scenario([0.9, 0.99])["b"][1] == found["b"]


def test_a_factor_that_moves_no_loan_follows_by_its_correlation():
    columns = books.granular(600, sector=np.arange(600) % 3)
    columns["rho"] = np.where(columns["sector"] == 2, 0, columns["rho"])
    found = hl.loss_distribution(hl.Portfolio(**columns), factor_correlation=0.5).scenario(0.99)
    assert found[2] == pytest.approx((found[0] + found[1]) / 3)


def test_stresses_chain_and_pickle():
    book = hl.Portfolio(**books.granular(300, sector=np.arange(300) % 3))
    loss = hl.loss_distribution(book, factor_correlation=0.5)
    both = loss.given(pandas.Series({0: -1.0, 2: -2.0}))
    chained = pickle.loads(pickle.dumps(loss.given({"2": -2}))).given({0: -1})
    assert figures(chained, 0.99).tolist() == figures(both, 0.99).tolist()
    assert str(chained.summary([0.99])) == str(both.summary([0.99]))
    with pytest.raises(ValueError, match="already held at -2"):
        both.given({2: 0})


@pytest.mark.parametrize("dof", [None, 4])
@pytest.mark.parametrize("value", [-10.0, 10.0])
def test_conditional_pds_may_round_to_zero_or_one(dof, value):
    book = hl.Portfolio([1, 2, 4, 8], [0.02, 0.3, 0, 1], rho=0.99)
    stressed = hl.loss_distribution(book, dof=dof).given(value)
    expected = 11 if value < 0 else 8
    assert_allclose([stressed.mean(), *figures(stressed, 0.9)], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("values", "correlation", "error", "message"),
    [
        (-2.0, 0.5, TypeError, "has 2 factors, so given takes a mapping"),
        ({"c": -2}, 0.5, ValueError, "no factor 'c': its factors are 'a', 'b'"),
        ({"a": np.nan}, 0.5, ValueError, "factor 'a' must be a number"),
        ({"a": "bad"}, 0.5, TypeError, "factor 'a' must be a number"),
        ({"a": -25}, 0.5, ValueError, "in standard deviations"),
        ({"a": -2, "b": -1}, 1.0, ValueError, "cannot take these values together"),
    ],
)
def test_bad_values_are_refused(values, correlation, error, message):
    book = hl.Portfolio([1, 2], 0.1, rho=0.2, sector=["a", "b"])
    with pytest.raises(error, match=message):
        hl.loss_distribution(book, factor_correlation=correlation).given(values)
