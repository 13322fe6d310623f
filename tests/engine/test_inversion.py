"""The Fourier series and the scan for a quantile against plain versions, and shared inversions."""

import books
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import haarloss as hl
from haarloss._inversion import fourier
from haarloss._inversion.protocol import Contour, Measure, Request
from haarloss._kernels import tables
from haarloss._kernels.tail import Tail


@pytest.mark.parametrize("stacked", [True, False])
@pytest.mark.parametrize("unit", [0.0, 0.125])
def test_the_series_is_its_formula(monkeypatch, unit, stacked):
    monkeypatch.setattr(fourier, "MOST_STACKED", 2**17 * stacked)
    contour = Contour(0.5, 12.0, 32)
    s, period = contour.values, contour.period
    shapes = np.array([2.0, 3.0])
    measure = Measure((1 + s) ** -shapes[:, None], np.ones(2), shapes)
    request = Request(contour, 0.0, 8.0, 1e-3, 1e-4, 1e-4, 0, unit)
    series = fourier.fourier_series(request, measure, fourier.window(32), 128, 2)

    x = np.arange(series.tails.shape[1]) * series.spacing
    weights = np.exp(-25 * (np.arange(32) / 32) ** 8) * np.r_[0.5, np.ones(31)]
    z = np.exp(-s * unit)
    divisor = (1 - z) / unit if unit else s
    terms = 2 / period * weights * measure.values / divisor
    copies = 1 / np.expm1(contour.damping * period)
    waves = np.exp(np.outer(s, x))
    line = (1 + copies) * (shapes[:, None] - x - copies * period)
    assert_allclose(series.tails, 1 + copies - (terms @ waves).real, rtol=0, atol=1e-13)
    assert_allclose(series.stop_losses, line + (terms * z / divisor @ waves).real, 0, 1e-12)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("radius", [0, 1, 4, 17, 60])
def test_the_widest_difference(order, radius):
    values, found = np.random.default_rng(radius).normal(size=41), np.ones(41)
    tables.add_widest_difference(values, order, radius, 2.0, found)
    sizes, expected = np.abs(np.diff(values, order)), np.ones(41)
    for k in range(len(sizes)):
        expected[k + order // 2] += 2 * sizes[max(k - radius, 0) : k + radius + 1].max()
    assert_array_equal(found, expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_scan_finds_quantiles_on_atoms_and_between_them(seed):
    rng = np.random.default_rng(seed)
    grid, error = np.arange(50.0), 1e-3
    rest = 0.5 * np.exp(-grid / 5)
    losses, masses = np.r_[0, np.sort(rng.uniform(0, 40, 12))], rng.dirichlet(np.ones(13)) / 2
    sums = np.empty((2, 14))
    tables.sums_from_top(losses, masses, sums)
    tail = Tail(rest, rest, np.full((3, 50), error / 3), losses, sums, 1.0, 0.0)

    x = np.linspace(0, 49, 49_001)
    plain = np.interp(x, grid, rest) + (losses > x[:, None]) @ masses
    for level in rng.uniform(0.01, 0.99, 40):
        expected = [x[np.argmax(plain <= level + shift)] for shift in (error, 0, -error)]
        assert tail.quantile(level, 0.0, 49.0, False) == pytest.approx(expected, abs=1e-3)
    assert tail.quantile(1e-9, 0.0, 1e3, False) is None


def test_no_level_depends_on_the_others():
    book, levels = books.reference_book("p3"), np.linspace(0.995, 0.9999, 30)
    together = hl.loss_distribution(book, tol=1e-3).expected_shortfall(levels)
    alone = [hl.loss_distribution(book, tol=1e-3).expected_shortfall(each) for each in levels[::7]]
    assert_array_equal(together[::7], alone)


@pytest.mark.parametrize("level", [1e-9, 0.01, 0.3])
def test_low_levels(level):
    book = hl.Portfolio([1, np.e, np.pi, 7], [0.999, 0.8, 0.6, 0.5], rho=0.1)
    loss, exact = hl.loss_distribution(book), oracles.enumeration(book)
    assert loss.value_at_risk(level) == pytest.approx(exact.value_at_risk(level), rel=1e-4)
    assert loss.expected_shortfall(level) == pytest.approx(exact.expected_shortfall(level), 1e-4)


def test_a_curve_of_many_pieces_falls_and_no_loss_depends_on_the_others():
    book, losses = books.reference_book("p2"), np.linspace(0, 0.3, 100_001)
    loss = hl.loss_distribution(book, tol=1e-3)
    together = loss.sf(losses)
    assert (np.diff(together) <= 0).all()
    chosen = [10, 7_000, 22_270, 44_535, 90_000]
    other = hl.loss_distribution(book, tol=1e-3)
    assert_array_equal(together[chosen], [other.sf(losses[index]) for index in chosen])
    reference = books.REFERENCE["p2"]
    assert_allclose(loss.sf(reference["value_at_risk"]), 1 - np.array(reference["levels"]), 1e-2)
