"""The vectorised normal CDF, in every build that this CPU runs."""

from importlib import import_module

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from haarloss._kernels import AVAILABLE, LANES


@pytest.fixture(params=AVAILABLE)
def conditional_pd(request):
    return import_module(f"haarloss._kernels.vector_{request.param}").conditional_pd


def normal_cdf(conditional_pd, scores):
    factors = np.array([scores], float)
    return conditional_pd(
        np.zeros(1), np.ones(1), np.zeros(1, np.intp), factors, np.ones(len(scores))
    )[0]


def test_the_far_tail_keeps_its_digits(conditional_pd):
    scores = np.append(np.linspace(-36.9, 9, 500), [-1e-300, -0.0, 0.0, 1e-17])
    with mpmath.workdps(30):
        expected = [float(mpmath.ncdf(score)) for score in scores]
    assert_allclose(normal_cdf(conditional_pd, scores), expected, rtol=2e-13)


def test_the_ends_are_zero_and_one(conditional_pd):
    scores = [-np.inf, -1e300, -40, 9, 40, 1e300, np.inf]
    assert_array_equal(normal_cdf(conditional_pd, scores), [0, 0, 0, 1, 1, 1, 1])


@pytest.mark.parametrize("nodes", [1, LANES - 1, LANES, 2 * LANES + 1])
def test_each_class_takes_its_own_direction(conditional_pd, nodes):
    rng = np.random.default_rng(nodes)
    level, slope = np.append(rng.normal(-2, 1, 9), [-np.inf, np.inf]), rng.uniform(0, 3, 11)
    direction = rng.integers(4, size=11).astype(np.intp)
    factors, scale = rng.normal(size=(4, nodes)), rng.uniform(0.2, 2, nodes)
    expected = ndtr(np.outer(level, scale) + slope[:, None] * factors[direction])
    assert_allclose(conditional_pd(level, slope, direction, factors, scale), expected, rtol=2e-13)
