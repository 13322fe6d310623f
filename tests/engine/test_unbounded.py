"""A loss with no greatest value, against the closed forms of the gamma distribution."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import haarloss as hl
from haarloss._inversion.protocol import Atoms, Measure, Support, TransformValues
from haarloss._models.protocol import Estimated

TOL = 1e-4
LEVELS = np.array([0.5, 0.99, 0.999999])
GAMMA = stats.gamma(3)
NEGATIVE_BINOMIAL = stats.nbinom(3, 0.2)


def distribution(mgf, law, scale, unit=0.0):
    """The guess is the mean at every level, so that the search has to climb."""

    def plan(request):
        values = Measure(mgf(request.contour.values)[None], np.ones(1), np.array([law.mean()]))
        atoms = Atoms(np.zeros(1), np.array([law.cdf(0)]))
        return SimpleNamespace(
            cost=100.0 * request.contour.points, evaluate=lambda: TransformValues(values, atoms)
        )

    transform = SimpleNamespace(
        support=Support(np.inf, scale, unit, unit),
        mean=law.mean(),
        rounding=2e-15,
        bias=0.0,
        first_points=lambda tail: 32,
        guess=lambda tail: law.mean(),
        plan=plan,
    )
    model = SimpleNamespace(
        transform=transform,
        tol=TOL,
        certain_loss=0.0,
        minimum_loss=0.0,
        maximum_loss=np.inf,
        haar_scale=scale,
        mean=law.mean(),
        std=Estimated(law.std(), 0.0),
    )
    return hl.LossDistribution(model, None)


def gamma_stop_loss(x):
    return 3 * stats.gamma(4).sf(x) - x * GAMMA.sf(x)


@pytest.fixture(params=[0.5, 8.0, 1000.0])
def scale(request):
    return request.param


@pytest.fixture
def loss(scale):
    return distribution(lambda s: (1 + s) ** -3, GAMMA, scale)


def test_figures_below_and_above_the_scale(loss):
    quantiles = GAMMA.ppf(LEVELS)
    shortfalls = quantiles + gamma_stop_loss(quantiles) / (1 - LEVELS)
    assert_allclose(loss.value_at_risk(LEVELS), quantiles, rtol=TOL)
    assert_allclose(loss.expected_shortfall(LEVELS), shortfalls, rtol=TOL)


def test_the_tail_falls_to_zero(loss):
    losses = np.r_[np.linspace(0, 40, 200), 1e3, 1e300, np.inf]
    tail = loss.sf(losses)
    assert_allclose(tail, GAMMA.sf(losses), rtol=10 * TOL, atol=1e-6 * TOL)
    assert (np.diff(tail) <= 0).all()


def test_tranches_with_no_top(loss):
    attach = np.array([0, 0.1, 3, 12, 1e3, 1e300])
    found = loss.tranche_loss(attach, np.inf)
    assert_allclose(found, gamma_stop_loss(attach), rtol=10 * TOL, atol=1e-9)


def test_haar_coefficients_cover_the_models_scale(loss, scale):
    edges = np.linspace(0, scale, 9)
    averages = 1 + np.diff(gamma_stop_loss(edges)) / np.diff(edges)
    assert_allclose(loss.haar_coefficients(3) * np.sqrt(8), averages, rtol=0, atol=TOL)


def test_the_summary_prints(loss):
    assert "99.9%" in str(loss.summary())


def test_a_lattice_gets_its_exact_steps(scale):
    loss = distribution(lambda s: (5 - 4 * np.exp(-s)) ** -3, NEGATIVE_BINOMIAL, scale, 1.0)
    assert loss.value_at_risk(LEVELS).tolist() == NEGATIVE_BINOMIAL.ppf(LEVELS).tolist()
    losses = np.arange(100)
    assert_allclose(loss.sf(losses), NEGATIVE_BINOMIAL.sf(losses), rtol=10 * TOL, atol=1e-6 * TOL)
