"""Chooses a contour for a wanted range and precision."""

from dataclasses import dataclass
from math import ceil, floor, isfinite, log, log2

from scipy import fft

from .protocol import ERROR_SHARE, Contour, LossTransform, Request

# The period over the reach. Mass near zero rings into the end of the period, and this keeps that
# away from the part that is used.
LEAST_RATIO = 1.5
# Damping times period where nothing lies beyond the period. Less would make 1 / s large at s_0.
LEAST_DAMPING = 2.0
# Ranges are the greatest loss times a power of 2^(-1/3), so that near queries share an attempt.
# The odd factor keeps round losses off the edges of ranges and off the grids' points.
STEPS_PER_OCTAVE, TOP = 3, 1.0123456789
# The most lattice points in a period, and the most contour points: tables of about 200 MB.
MOST_CELLS, MOST_POINTS = 2**21, 2**20
# A lattice with no more cells than this is cheaper to invert whole than by trial.
FEW_CELLS = 2**10
# Lattice books promise the exact step, so their probabilities get this precision from the start.
FEW_CELLS_PRECISION = 1e-8
# The share of the tolerance that is left to structure finer than any that is looked for.
RESOLUTION_SHARE = 0.15


@dataclass(frozen=True)
class Setting:
    """The knobs of one attempt. `step` counts ranges down from the greatest loss, and
    `start` is the share of the range below which losses do not matter."""

    step: int
    points: int
    refinement: int
    precision: float
    tail: float
    start: float = 0.0


def reach_at(transform: LossTransform, step: int) -> float:
    """The top of a range."""
    return float(transform.support.scale * TOP * 2 ** (-step / STEPS_PER_OCTAVE))


def step_above(transform: LossTransform, loss: float) -> int:
    """The shortest range that holds `loss`."""
    loss = max(loss, transform.support.least, transform.support.scale * 1e-200)
    step = floor(STEPS_PER_OCTAVE * log2(transform.support.scale * TOP / loss))
    return max(step, widest_step(transform))


def widest_step(transform: LossTransform) -> int:
    """The step of the longest range. That of an unbounded loss is 2^100 times its scale."""
    return 0 if isfinite(transform.support.upper) else -100 * STEPS_PER_OCTAVE


def request_for(transform: LossTransform, setting: Setting, tol: float) -> Request:
    """Balance aliasing, which damping lowers, against rounding, which it amplifies."""
    reach, unit = reach_at(transform, setting.step), transform.support.unit
    precision, points = setting.precision, setting.points
    if unit and reach < FEW_CELLS * unit:
        precision = min(precision, FEW_CELLS_PRECISION)
    elif unit and reach < MOST_CELLS * unit:
        # One step of the lattice holds about unit / reach of the tail.
        precision = min(precision, unit / reach)
    damping = -log(ERROR_SHARE * precision)
    gain = max(log(ERROR_SHARE * precision * setting.tail / transform.rounding), 1.0)
    period = reach * max(LEAST_RATIO, damping / gain)
    whole = transform.support.upper + (LEAST_RATIO - 1) * reach
    if whole <= 1.1 * period:
        period, damping = whole, LEAST_DAMPING
    if unit and period < MOST_CELLS * unit:
        cells = 2 * fft.next_fast_len(ceil(period / unit / 2) + 4, real=True)
        period = cells * unit
        if cells <= max(FEW_CELLS, 3 * points):
            points = cells // 2 + 1
    else:
        unit = 0.0
    contour = Contour(damping / period, period, points)
    resolution = RESOLUTION_SHARE * tol * reach / 1.25
    start = setting.start * reach
    return Request(
        contour, start, reach, setting.tail, precision, resolution, setting.refinement, unit
    )
