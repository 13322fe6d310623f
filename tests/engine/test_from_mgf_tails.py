"""A caller's own transform with a heavy tail, with no `upper`, or with errors of its own."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import haarloss as hl

TOL = 1e-4
LEVEL = 0.999


def gamma(s):
    return (1 + s) ** -3.0


def lomax_half(s):
    """P(L > x) = (1 + x)^-0.5."""
    return 1 - np.sqrt(np.pi * s) * special.erfcx(np.sqrt(s))


def lomax_three_halves(s):
    """P(L > x) = (1 + x)^-1.5."""
    return 1 - 2 * s * lomax_half(s)


def only_to_the_right(s):
    if (s.real <= 0).any():
        raise RuntimeError("the integral diverges")
    return gamma(s)


def shortfall(law, level=LEVEL):
    quantile = law.ppf(level)
    return quantile * integrate.quad(lambda u: law.isf(u * (1 - level)) / quantile, 0, 1)[0]


def exponential_mixture(chance, mean):
    """An exponential of mean 1, or with this chance of this mean: its transform, VaR and ES."""
    weights, means = np.array([1 - chance, chance]), np.array([1, mean])
    quantile = optimize.brentq(lambda x: weights @ np.exp(-x / means) - (1 - LEVEL), 0, 50 * mean)
    excess = (weights * means) @ np.exp(-quantile / means)

    def mgf(s):
        return (1 - chance) / (1 + s) + chance / (1 + mean * s)

    return mgf, quantile, quantile + excess / (1 - LEVEL)


@pytest.mark.parametrize(
    ("chance", "mean", "upper"),
    [(5e-8, 1e5, 1e3), (5e-8, 1e5, None), (1e-8, 1e4, 100), (1e-12, 1e9, 100), (0.01, 1e6, None)],
)
def test_a_rare_large_loss_counts_in_the_shortfall(chance, mean, upper):
    mgf, quantile, expected = exponential_mixture(chance, mean)
    loss = hl.from_mgf(mgf, upper=upper)
    assert loss.value_at_risk(LEVEL) == pytest.approx(quantile, TOL)
    assert loss.expected_shortfall(LEVEL) == pytest.approx(expected, TOL)
    assert loss.mean() == pytest.approx(1 - chance + chance * mean, 1e-13)


def test_a_loss_rarer_than_rounding_counts_and_is_warned_of():
    mgf, _, expected = exponential_mixture(1e-17, 1e14)
    loss = hl.from_mgf(mgf, upper=100)
    with pytest.warns(hl.AccuracyWarning, match="ES"):
        assert loss.expected_shortfall(LEVEL) == pytest.approx(expected, TOL)
    with pytest.warns(hl.AccuracyWarning, match="standard deviation"):
        loss.std()


def test_a_formula_that_cancels_still_shows_a_rare_loss():
    loss = hl.from_mgf(lambda s: (1 - 1e-8) * (1 - np.exp(-s)) / s + 1e-8 / (1 + 1e4 * s), tol=1e-3)
    assert loss.expected_shortfall(LEVEL) == pytest.approx(0.9995 + 0.1, 1e-3)


LAWS = {
    "far too loose a bound": (gamma, 1e12, stats.gamma(3)),
    "an absurd bound": (gamma, 1e200, stats.gamma(3)),
    "tiny": (lambda s: gamma(1e-100 * s), None, stats.gamma(3, scale=1e-100)),
    "huge": (lambda s: gamma(1e100 * s), None, stats.gamma(3, scale=1e100)),
    "undefined on the left": (only_to_the_right, None, stats.gamma(3)),
    "cancelling": (lambda s: (1 - np.exp(-1e9 * s)) / (1e9 * s), None, stats.uniform(0, 1e9)),
    "cancelling twice": (lambda s: 2 * (np.exp(-s) - 1 + s) / s**2, 1, stats.triang(0)),
    "overflowing": (lambda s: np.exp(s * s / 2 - 100 * s), None, stats.norm(100)),
    "inverse Gaussian": (lambda s: np.exp(1 - np.sqrt(1 + 2 * s)), None, stats.invgauss(1)),
    "inverse gamma": (lambda s: s**2 * special.kv(4, 2 * np.sqrt(s)) / 3, None, stats.invgamma(4)),
}


@pytest.mark.parametrize(("mgf", "upper", "law"), LAWS.values(), ids=LAWS)
def test_the_scale_and_the_moments_are_found(mgf, upper, law):
    loss = hl.from_mgf(mgf, upper=upper)
    assert_allclose(loss.value_at_risk([0.5, LEVEL]), law.ppf([0.5, LEVEL]), rtol=TOL)
    assert_allclose(loss.expected_shortfall(LEVEL), shortfall(law), rtol=TOL)
    assert_allclose([loss.mean(), loss.std()], [law.mean(), law.std()], rtol=TOL)
    assert loss.cdf(law.median()) == pytest.approx(0.5, abs=TOL)
    assert loss.maximum_loss == (upper or np.inf)


def test_an_infinite_variance():
    loss = hl.from_mgf(lomax_three_halves)
    assert_allclose([loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL)], [99, 299], TOL)
    assert (loss.mean(), loss.std()) == (pytest.approx(2, 1e-13), np.inf)
    detach = np.array([10, 1e4, 1e9, 1e15, 1e30, np.inf])
    assert_allclose(loss.tranche_loss(0, detach), 2 - 2 / np.sqrt(1 + detach), rtol=TOL)


@pytest.mark.parametrize(
    ("mgf", "law"),
    [(lomax_half, stats.lomax(0.5)), (lambda s: np.exp(-np.sqrt(2 * s)), stats.levy())],
)
def test_an_infinite_mean_leaves_var_and_finite_tranches(mgf, law):
    loss = hl.from_mgf(mgf)
    assert loss.mean() == np.inf
    assert_allclose(loss.value_at_risk([0.5, LEVEL]), law.ppf([0.5, LEVEL]), rtol=TOL)
    assert loss.tranche_loss(0, 100) == pytest.approx(integrate.quad(law.sf, 0, 100)[0], TOL)
    for member in (loss.expected_shortfall, loss.economic_capital, loss.summary):
        with pytest.raises(ValueError, match="the mean is infinite"):
            member(LEVEL)
    with pytest.raises(ValueError, match="the mean is infinite"):
        loss.tranche_loss(1, np.inf)


@pytest.mark.parametrize("rate", [0.002, 3, 1e5])
def test_a_compound_poisson_loss(rate):
    counts = np.arange(max(1, int(rate - 9 * rate**0.5)), rate + 9 * rate**0.5 + 20)
    chances = stats.poisson.pmf(counts, rate)
    quantile = optimize.brentq(
        lambda x: chances @ special.gammaincc(counts, x) - (1 - LEVEL), 0, 2 * rate + 50
    )
    expected = (chances * counts) @ special.gammaincc(counts + 1, quantile) / (1 - LEVEL)
    loss = hl.from_mgf(lambda s: np.exp(rate * (1 / (1 + s) - 1)))
    assert loss.value_at_risk(LEVEL) == pytest.approx(quantile, TOL)
    assert loss.expected_shortfall(LEVEL) == pytest.approx(expected, TOL)
    assert loss.cdf(0) == pytest.approx(np.exp(-rate), abs=1e-12)


def test_a_lattice_is_found_without_upper():
    loss = hl.from_mgf(lambda s: np.exp(4 * np.expm1(-250 * s)))
    assert loss.value_at_risk(LEVEL) == 250 * stats.poisson.ppf(LEVEL, 4)


def test_a_loss_that_is_always_zero():
    loss = hl.from_mgf(lambda s: 1 + 0 * s)
    assert (loss.value_at_risk(LEVEL), loss.expected_shortfall(LEVEL), loss.std()) == (0, 0, 0)


def jittered(size):
    return lambda s: gamma(s) + size * (1 + 1j) * np.sin(1e7 * np.abs(s) + 1e3 * np.log(np.abs(s)))


def lognormal_by_quadrature(s):
    """Simpson's rule, with a count of panels that follows s as an adaptive rule's does."""

    def value(point):
        z = np.linspace(-5.5, 5.5, 2 * int(1200 + 400 * np.sin(1e3 * abs(point))) + 1)
        return integrate.simpson(np.exp(-point * np.exp(z / 2) - z * z / 2), x=z)

    return np.array([value(point) for point in s]) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    ("mgf", "law"),
    [
        (jittered(1e-7), stats.gamma(3)),
        (lambda s: gamma(s).astype(np.complex64), stats.gamma(3)),
        (lognormal_by_quadrature, stats.lognorm(0.5)),
    ],
    ids=["noise", "single precision", "quadrature"],
)
def test_an_inexact_transform_is_told_a_tolerance_that_works(mgf, law):
    with pytest.raises(ValueError, match="too inexact") as caught:
        hl.from_mgf(mgf)
    tol = float(re.search(r"tol=(\S+),", str(caught.value))[1])
    loss = hl.from_mgf(mgf, tol=tol)
    assert loss.value_at_risk(LEVEL) == pytest.approx(law.ppf(LEVEL), tol)
    assert loss.expected_shortfall(LEVEL) == pytest.approx(shortfall(law), tol)


def test_a_hopeless_transform_is_told_so():
    with pytest.raises(ValueError, match="no tol is within reach"):
        hl.from_mgf(jittered(1e-5))


def test_without_upper_it_pickles_and_has_no_haar_coefficients():
    loss = pickle.loads(pickle.dumps(hl.from_mgf(gamma)))
    assert loss.value_at_risk(LEVEL) == pytest.approx(stats.gamma.ppf(LEVEL, 3), TOL)
    with pytest.raises(ValueError, match=r"haar_coefficients .* upper"):
        loss.haar_coefficients(3)
