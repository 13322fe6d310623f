"""The Sobol points that are scrambled, against SciPy's own."""

import numpy as np
import pytest
from scipy.stats import qmc

from haarloss._mixture.integrators import scrambling


@pytest.mark.parametrize(("dimensions", "count"), [(1, 16), (7, 2), (40, 2**14), (2000, 64)])
def test_they_are_those_of_scipy(dimensions, count):
    points = qmc.Sobol(dimensions, scramble=False).random(count)
    np.testing.assert_array_equal(scrambling._strata(dimensions, count), count * points.T)


def test_without_its_file_scipy_makes_them(monkeypatch):
    def missing():
        raise FileNotFoundError

    usual = scrambling._strata(5, 32)
    monkeypatch.setattr(scrambling, "_tables", missing)
    np.testing.assert_array_equal(scrambling._strata.__wrapped__(5, 32), usual)
