"""The large names' part of log M(s | node) on a whole contour, from one FFT per node.

The direct product costs names x points at each node, and this costs names + points. It serves
wherever a name's conditional PD is mild enough for its series of spikes to converge fast.
"""

from functools import cache

import numpy as np
from scipy import fft

from ..._inversion.protocol import Contour
from ..._inversion.synthesis import BELL_VARIANCE
from ..._kernels import vector
from ..._team import Team, slices
from ..._types import Floats, Indices

# Up to this conditional PD, 80 spikes reach 1e-14. Steeper names stay in the direct product.
MILD_PD = 0.4
# These three repeat logarithm.pxi.
TAPS, TAP_TERMS, BATCH = 32, 17, 32
# Grid points per contour point. What aliases is then below 1e-15 wherever a window is open.
OVERSAMPLING = 3
# The entries of the grids that are filled together, and the names per kernel call.
GRID_ENTRIES, CALL_NAMES = 2**18, 2**13
# Nanoseconds at one node, on the scale of the product's: per point, and per name.
POINT_WORK, NAME_WORK = 10.0, 40.0


def logarithms(
    losses: Floats,
    rows: Indices,
    counts: Indices,
    pd: Floats,
    least: Floats,
    contour: Contour,
    cells: int,
    width: int,
    team: Team,
) -> Floats:
    """The sum of log(1 - p + p exp(-s size)), as [node, point, (real, imaginary)].

    `pd[row, node]` is at most MILD_PD, and terms below `least[node]` are dropped. With `cells`,
    the sizes lie on a lattice of so many points per period. Points are padded to `width`.
    """
    points = contour.points
    exact = 0 < cells <= (OVERSAMPLING + 1) * points
    length = cells if exact else fft.next_fast_len(OVERSAMPLING * points, real=True)
    taps, spike, gain = None, np.ones(1), np.ones(2 * points)
    if not exact:
        taps = _tap_table()
        spike = np.einsum("ij,i->j", taps, (-0.5) ** np.arange(TAP_TERMS)[::-1])
        frequency = np.arange(points) * (2 * np.pi / length)
        gain = np.repeat(np.exp(BELL_VARIANCE / 2 * frequency**2), 2)
    lead = 0 if exact else TAPS // 2 - 1
    none = np.einsum("r,rk->k", np.bincount(rows, counts, len(pd)), np.log1p(-pd))
    table = np.empty((pd.shape[1], 2 * width))
    table[:, 2 * points :] = 0

    def fill(nodes: slice) -> None:
        odds = pd[:, nodes] / (1 - pd[:, nodes])
        grids = np.zeros((odds.shape[1], length + TAPS))
        for some in slices(len(counts), CALL_NAMES):
            team.check()
            columns = losses[some], rows[some], counts[some]
            vector.spread_logarithms(
                *columns, odds, least[nodes], contour.damping, contour.period, taps, grids
            )
        grids[:, : len(spike)] += np.outer(none[nodes], spike)
        # The period starts at `lead`, where a spike at zero has its centre. Wrap both ends into it.
        grids[:, length : length + lead] += grids[:, :lead]
        grids[:, lead:TAPS] += grids[:, length + lead :]
        values = fft.rfft(grids[:, lead : lead + length]).view(np.float64)
        np.multiply(values[:, : 2 * points], gain, out=table[nodes, : 2 * points])

    list(team.map(fill, slices(len(table), int(np.clip(GRID_ENTRIES // length, 2, BATCH)))))
    return table.reshape(len(table), width, 2)


@cache
def _tap_table() -> Floats:
    """Taylor coefficients of a normal density at each tap, in the offset of its centre."""
    distance = np.arange(TAPS) - (TAPS - 1) / 2
    table = np.zeros((TAP_TERMS + 1, TAPS))
    table[0] = np.exp(-(distance**2) / (2 * BELL_VARIANCE)) / np.sqrt(2 * np.pi * BELL_VARIANCE)
    for term in range(1, TAP_TERMS):
        # Hermite's recurrence. The spare last row is the zero that stands before the first.
        table[term] = (distance * table[term - 1] - table[term - 2]) / (term * BELL_VARIANCE)
    return np.ascontiguousarray(table[-2::-1])
