"""A slice of benchmarks/sector_sweep.py, and the cheap books of benchmarks/many_factors.py."""

import bank_books
import numpy as np
import pytest
import sector_books

import haarloss as hl

# Every kind and every shape, sampled and not.
SEEDS = (2, 3, 4, 5, 7, 8, 9, 10, 11, 13, 15, 17, 20, 21, 24, 26, 29, 31, 33, 35, 38, 43, 45)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_tolerance_is_met_and_the_error_is_covered(seed):
    case = sector_books.draw(seed)
    verdict = sector_books.check(case, sector_books.truth(case))
    assert not verdict.outcome.missed, verdict
    assert not verdict.outcome.warned, verdict
    assert verdict.outcome.covered, verdict


@pytest.mark.parametrize(
    ("name", "default_tol"),
    [
        ("three_sectors", 1e-4),
        ("weak", 1e-4),
        ("three_hundred", 1e-4),
        ("fifty", 1e-4),
        ("many_sectors", 1e-4),
        ("eleven_graded", 1e-3),
        ("eleven_scored", 1e-3),
        ("student", 1e-3),
        ("own_weights", 1e-3),
    ],
)
def test_bank_books_match_their_reference_values(name, default_tol):
    (columns, options), reference = bank_books.make(name), bank_books.REFERENCE[name]
    if not np.isclose(columns["exposure"].sum(), reference["exposure"], rtol=1e-10):
        pytest.fail("this NumPy draws another book than the reference values are for")
    loss = hl.loss_distribution(hl.Portfolio(**columns), **options)
    found = loss.value_at_risk(bank_books.LEVEL), loss.expected_shortfall(bank_books.LEVEL)
    assert loss.tol == default_tol
    allowed = default_tol + np.array(reference["uncertainty"])
    np.testing.assert_array_less(np.abs(np.divide(found, reference["figures"]) - 1), allowed)
