"""Obligors whose loss in each state is known.

An obligor's factor is sum_k p_k exp(-s l_k). A gain makes its modulus exceed one, so it is divided
by its value at the real point s = damping. That leaves the tilted chances
p_k exp(-damping l_k) / sum, with exp(-i w l_k) in place of exp(-s l_k).
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels import vector
from ..._team import Team, slices
from ..._types import Floats, Indices
from ..probit import FactorValues, ProbitCoefficients
from ..product.product import Span, Tile
from .book import StateBook, Step, state_chances

# Nanoseconds at one point and node: for an obligor, and for each of its states.
OBLIGOR_WORK = 0.2
STATE_WORK = 0.1
# Obligors per kernel call, so that Ctrl-C is seen within about 50 ms.
CALL_OBLIGORS = 2**11


class FixedLosses:
    """The `StateLosses` of rating migration, and of short positions."""

    is_zero_only_at_base = False

    def steps(self, book: StateBook, by_row: bool) -> tuple[ProbitCoefficients, list[Step]]:
        """Each threshold of each kind. Unless `by_row`, an obligor's rows are netted."""
        table, holders, sizes = book.shapes.totals, book.codes, book.sizes
        kinds = book.shapes.kinds[holders]
        if by_row:
            table, (holders, sizes) = book.shapes.losses, book.rows
            kinds = np.repeat(kinds, np.diff(book.starts))
        count, base = table.shape[1] - 1, book.kinds.base[kinds]
        steps, better = [], table[holders, 0] * sizes
        for step in range(count):
            worse = table[holders, step + 1] * sizes
            is_up = step < base
            inner, outer = np.where(is_up, worse, better), np.where(is_up, better, worse)
            steps.append(
                Step(kinds * count + step, inner, outer, ((outer - inner) / book.total) ** 2)
            )
            better = worse
        return book.kinds.steps(slice(None)), steps

    def drift(self, book: StateBook) -> float:
        """No loss moves."""
        return 0.0

    def fixed_losses(self, book: StateBook) -> tuple[Floats, Floats]:
        """The losses themselves."""
        return book.shapes.losses, np.zeros(len(book.shapes.kinds))

    def direct(self, book: StateBook, obligors: Indices) -> "FixedDirect":
        """Some obligors, for the direct product."""
        return FixedDirect(book, obligors)


class FixedDirect:
    """A `DirectStates` with the `losses[obligor, state]`."""

    def __init__(self, book: StateBook, obligors: Indices) -> None:
        shapes, sizes = book.codes[obligors], book.sizes[obligors, None]
        kinds = book.shapes.kinds[shapes]
        self.losses = book.shapes.totals[shapes] * sizes
        starts, facilities = book.shapes.facilities(shapes)
        self.owners = np.repeat(np.arange(len(obligors)), np.diff(starts))
        self.facility_losses = book.shapes.losses[facilities] * sizes[self.owners]
        distinct, self._rows = np.unique(kinds, return_inverse=True)
        self._steps, self._base = book.kinds.steps(distinct), book.kinds.base[distinct]
        self.cost = len(obligors) * OBLIGOR_WORK + self.losses.size * STATE_WORK

    def at(self, values: FactorValues, damping: float, one_factor: bool) -> "FixedValues":
        """The obligors at some nodes."""
        steps = self._steps.on_one_factor() if one_factor else self._steps
        chances = state_chances(steps.conditional_pd(values), self._base)[self._rows]
        least = self.losses.min(axis=1, keepdims=True)
        tilted = chances * np.exp(-damping * (self.losses - least))[:, :, None]
        scales = tilted.sum(axis=1, keepdims=True) + 1e-300
        tilted /= scales
        log_scale = np.log(scales).sum(axis=(0, 1)) - damping * least.sum()
        return FixedValues(self, chances, tilted, log_scale)


@dataclass(frozen=True)
class FixedValues:
    """A `DirectValues`, with the plain and the tilted chances as [obligor, state, node]."""

    direct: FixedDirect
    chances: Floats
    tilted: Floats
    log_scale: Floats

    @property
    def means(self) -> Floats:
        """The mean loss of each obligor, as [obligor, node]."""
        return np.asarray(np.einsum("ns,nsk->nk", self.direct.losses, self.chances))

    def facility_means(self, weights: Floats) -> Floats:
        """The weighted sum over the nodes of each facility's mean loss."""
        chances = np.einsum("nsk,k->ns", self.chances, weights)[self.direct.owners]
        return np.asarray(np.einsum("fs,fs->f", self.direct.facility_losses, chances))

    def multiply(self, tile: Tile, span: Span, floor: float, team: Team) -> None:
        """Multiply a tile by the obligors' factors."""
        for some in slices(len(self.tilted), CALL_OBLIGORS):
            team.check()
            own = self.tilted[some], tile.node, self.direct.losses[some]
            vector.multiply_states(tile.values, tile.alive, floor, span.points, *own)

    def contributions(self, tile: Tile, span: Span, functions: Floats, team: Team) -> Floats:
        """A finished tile's part of E[L_facility f(L)], as [facility, f]."""
        direct, by_state = self.direct, np.zeros((*self.tilted.shape[:2], 2))
        for some in slices(len(by_state), CALL_OBLIGORS):
            team.check()
            own = self.tilted[some], tile.node, direct.losses[some], by_state[some]
            vector.state_contributions(tile.values, tile.alive, span.points, functions, *own)
        return np.asarray(np.einsum("fs,fsg->fg", direct.facility_losses, by_state[direct.owners]))
