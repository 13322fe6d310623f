"""The error of a quadrature, from the differences between its estimates."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from ..._inversion.protocol import Measure
from ..._kernels import scan
from ..._types import Floats

# Three standard errors would cover 99% of Student's t at 15 degrees. But replicates are skewed,
# and sampling stops when their scatter happens to be low (benchmarks/sector_sweep.py).
STANDARD_ERRORS = 4.0
# A difference of two rules swings through zero within this share of the range (the same sweep).
SWING = 0.08


@dataclass(frozen=True)
class SamplingCheck:
    """Independent replicates, less their mean."""

    differences: Measure
    sampled: bool = True

    def error(self, differences: Floats, scale: Floats) -> Floats:
        """A few standard errors of the mean of the replicates."""
        return _running_max(sampling_error(differences), 1)


@dataclass(frozen=True)
class TrapezoidCheck:
    """If twice the step changes a value by the share d, its error is d ** order."""

    differences: Measure
    orders: Floats
    sampled: bool = False

    def error(self, differences: Floats, scale: Floats) -> Floats:
        """The sum of the errors that each coarser rule implies."""
        radius = ceil(SWING * len(scale))
        error = np.zeros(len(scale))
        for difference, order in zip(differences, self.orders.tolist(), strict=True):
            relative = _running_max(np.abs(difference) / scale, radius)
            error += np.minimum(relative, 1) ** order
        return scale * error


def sampling_error(deviations: Floats) -> Floats:
    """The error of the mean of replicates [replicate, ...], from their deviations from it."""
    count = len(deviations)
    variance = (deviations**2).sum(axis=0) / (count * (count - 1))
    return np.asarray(STANDARD_ERRORS * np.sqrt(variance))


def _running_max(values: Floats, radius: int) -> Floats:
    out = np.empty(len(values))
    scan.running_maximum(values, radius, out)
    return out
