"""`compare` against books that are changed by hand and enumerated."""

import json
import pickle
from itertools import pairwise

import numpy as np
import oracles
import pytest
import question_books as books
from numpy.testing import assert_allclose
from question_books import FIGURES, rows_of, steps_of

import haarloss as hl

LEVEL = 0.99
OLD = books.SMALL | {"ids": np.arange(books.ROWS)}


def solved(columns, **options):
    return hl.loss_distribution(hl.Portfolio(**columns), **options)


def enumerated_steps(states):
    exact = [oracles.enumeration(hl.Portfolio(**each), **options) for each, options in states]
    totals = [np.append(each.mean(), books.figures(each, LEVEL)) for each in exact]
    return [after - before for before, after in pairwise(totals)]


def test_each_step_matches_enumeration():
    kept = rows_of(OLD, slice(2, None))
    joined = books.with_rows(kept, rows_of(OLD | {"ids": OLD["ids"] + 20}, [4]))
    states, old_rows = [OLD, kept, joined], np.arange(7) < 6
    for field, factor in [("exposure", 1.3), ("pd", 0.7), ("lgd", 1.1), ("rho", 1.2)]:
        states.append(states[-1] | {field: states[-1][field] * np.where(old_rows, factor, 1)})
    later = rows_of(states[-1], np.random.default_rng(0).permutation(7))
    found = hl.compare(solved(OLD), solved(later | {"ids": later["ids"].astype(str)}, dof=6), LEVEL)
    expected = enumerated_steps([*((each, {}) for each in states[:-1]), (later, {"dof": 6})])
    assert_allclose(steps_of(found), expected, atol=1e-4 * found.value_at_risk.before)
    assert list(found.value_at_risk.steps) == ["gone", "new", "exposure", "pd", "lgd", "rest"]


def test_a_new_loan_of_an_old_borrower_moves_with_its_pd():
    old = OLD | {"borrower": OLD["ids"]}
    joined = books.with_rows(old, rows_of(old | {"ids": OLD["ids"] + 20}, [4]))
    later = joined | {"pd": 1.5 * joined["pd"]}
    expected = np.zeros((6, 3))
    expected[[1, 3]] = enumerated_steps([(old, {}), (joined, {}), (later, {})])
    assert_allclose(steps_of(hl.compare(solved(old), solved(later), LEVEL)), expected, rtol=1e-4)


@pytest.mark.parametrize("correlation", [0.5, [[1, 0.5], [0.5, 1]]])
def test_a_new_sector_is_a_new_loan(correlation):
    later = books.granular(601, ids=np.arange(601), sector=np.append(np.arange(600) % 2, -1))
    before = solved(rows_of(later, slice(600)), factor_correlation=correlation)
    steps = steps_of(hl.compare(before, solved(later, factor_correlation=0.5), LEVEL))
    alone = solved(rows_of(later, slice(600)), factor_correlation=0.5)
    added = alone.incremental(hl.Portfolio(**rows_of(later, [600])), LEVEL)
    expected = np.zeros((6, 3))
    expected[1] = np.ravel([getattr(added, name) for name in FIGURES])
    assert_allclose(steps, expected, atol=1e-5 * before.value_at_risk(LEVEL))


def test_books_with_no_loan_in_common_and_equal_books():
    before = solved(OLD)
    steps = steps_of(hl.compare(before, solved(OLD | {"ids": OLD["ids"] + 50}), LEVEL))
    totals = np.append(before.mean(), books.figures(before, LEVEL))
    assert_allclose(steps, np.outer([-1, 1, 0, 0, 0, 0], totals))
    assert not steps_of(hl.compare(before, solved(rows_of(OLD, slice(None, None, -1))))).any()


def test_a_stress_or_another_model_is_the_rest():
    book = hl.Portfolio(**books.granular(300), ids=np.arange(300))
    loss, poisson = hl.loss_distribution(book), hl.creditrisk_plus(book, sector_variance=1)
    for before, after in [(loss, loss.given(-2)), (loss.given(1), poisson), (poisson, loss)]:
        assert not steps_of(hl.compare(before, after))[:-1].any()


def test_the_result_as_table_json_frame_and_plot():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    found = hl.compare(solved(OLD), solved(OLD | {"exposure": 2 * OLD["exposure"]}), LEVEL)
    before = found.value_at_risk.before
    assert pickle.loads(pickle.dumps(found)) == found
    assert json.loads(json.dumps(found.to_dict()))["value_at_risk"]["steps"]["exposure"] == before
    assert found.to_frame().loc["after", "value_at_risk"] == 2 * before
    assert f"+{before:.3f}" in str(found).splitlines()[5]
    assert "VaR 99%" in found._repr_html_()
    bars = found.plot(figure.subplots()).patches
    assert [(bar.get_y(), bar.get_height()) for bar in bars][3] == (before, before)


@pytest.mark.parametrize(
    ("ids", "message"), [(None, "book after has none"), (OLD["ids"] // 2, "repeats some: row 0")]
)
def test_loans_must_be_told_apart(ids, message):
    with pytest.raises(hl.PortfolioError, match=message):
        hl.compare(solved(OLD), solved(OLD | {"ids": ids}))
