"""Every reference book at the default tolerance. A warning fails a test, as everywhere."""

import books
import pytest
from numpy.testing import assert_allclose

import haarloss as hl


@pytest.mark.parametrize("name", books.REFERENCE)
def test_figures_are_within_the_tolerance_and_the_stated_error(name):
    reference = books.REFERENCE[name]
    loss = hl.loss_distribution(books.reference_book(name), **books.reference_options(name))
    assert loss.tol == 1e-4
    levels = reference["levels"]
    for figure, uncertainty in reference["uncertainty"].items():
        found, expected = getattr(loss, figure)(levels), reference[figure]
        assert_allclose(found, expected, rtol=loss.tol + uncertainty)
        stated = getattr(loss.error(levels), figure)
        assert (abs(found - expected) <= stated + uncertainty * found).all()


@pytest.mark.parametrize("name", ["buckets", "near_lattice"])
def test_whole_losses_give_the_exact_step(name):
    reference = books.REFERENCE[name]
    loss = hl.loss_distribution(books.reference_book(name))
    assert loss.value_at_risk(reference["levels"]).tolist() == reference["value_at_risk"]
