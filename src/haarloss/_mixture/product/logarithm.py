"""log M(s | node) on a whole contour, from one non-uniform FFT a node.

With p an obligor's conditional PD, x its loss and r = p / (1 - p) the odds of default,

    log(1 - p + p exp(-s x)) = log(1 - p) - sum_k (-r)^k exp(-s k x) / k,        k = 1, 2, ...

Over all obligors this is one sum of exponentials. It costs obligors + points at each node, where
the direct product costs obligors x points. The series converges only for p < 1/2.
"""

import numpy as np

from ..._inversion.nufft import WINDOWED_OVERSAMPLING, Grid
from ..._inversion.protocol import Contour
from ..._kernels import vector
from ..._team import Team, slices
from ..._types import Floats, Indices

# Up to this conditional PD the odds are at most 2/3, and 80 terms reach 1e-14.
MILD_PD = 0.4
# The most nodes in one kernel call. It repeats logarithm.pxi.
BATCH = 32
# The grid entries that are filled together: 2 MB, about a core's cache.
GRID_ENTRIES = 2**18
# The obligors in one kernel call, which keeps the wait for an interrupt well below a second.
CALL_OBLIGORS = 2**13
# Nanoseconds for one contour point at one node, on the scale of the direct product's cost.
POINT_WORK = 10.0
# The same for one obligor.
NAME_WORK = 40.0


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
    """The sum of log(1 - p + p exp(-s loss)), as [node, point, (real, imaginary)].

    counts[n] obligors have the loss losses[n] and the conditional PD pd[rows[n], node], which is at
    most MILD_PD. Terms below least[node] are dropped. With `cells`, the losses lie on a lattice of
    so many points per period. Points are padded with zeros to `width`.
    """
    grid = Grid(contour, cells, WINDOWED_OVERSAMPLING)
    obligors_by_row = np.bincount(rows, counts, len(pd))
    log_no_default = np.einsum("r,rk->k", obligors_by_row, np.log1p(-pd))
    table = np.empty((pd.shape[1], width), np.complex128)
    table[:, contour.points :] = 0
    line = contour.damping, contour.period, grid.tap_table

    def fill(nodes: slice) -> None:
        odds = pd[:, nodes] / (1 - pd[:, nodes])
        padded = grid.zeros(odds.shape[1])
        for some in slices(len(counts), CALL_OBLIGORS):
            team.check()
            obligors = losses[some], rows[some], counts[some]
            vector.spread_logarithms(*obligors, odds, least[nodes], *line, padded)
        # A constant is the transform of an amount at the loss zero.
        vector.spread_losses(np.zeros(1), log_no_default[nodes].reshape(-1, 1), *line, padded)
        grid.transform(padded, out=table[nodes, : contour.points])

    nodes_per_call = min(max(GRID_ENTRIES // grid.length, 2), BATCH)
    list(team.map(fill, slices(len(table), nodes_per_call)))
    return table.view(np.float64).reshape(len(table), width, 2)
