"""The search for near-lattice peaks, for a `StateBook`.

|M| is at most exp(-sum p_base p_k (1 - cos(w l_k))), as if each state were a default of its own.
A loss l that moves by the share d from year to year keeps only exp(-(w l d)^2 / 2) of any peak.
"""

import numpy as np

from ..._inversion.protocol import Request
from ..._memo import lazy
from ..._types import Floats, Indices
from ..probit import FactorValues
from ..structure.peaks import WINDOW_EDGE, PeakSearch
from .book import StateBook, state_chances

# A loss that turns by this many radians leaves 1e-8 of a peak.
SMEARED = 6.0
# The losses in question are at least about this share of the range.
LEAST_LOSS = 0.25


class StatePeaks:
    """`years` are the factors in a usual year and in a bad one."""

    def __init__(self, book: StateBook, years: FactorValues, workers: int) -> None:
        self._book, self._workers = book, workers
        kinds = book.kinds
        chances = state_chances(kinds.steps(slice(None)).conditional_pd(years), kinds.base)
        at_base = chances[np.arange(len(chances)), kinds.base]
        self._weights = (chances * at_base[:, None]).reshape(-1, 2)
        self._usual, self._spreads = book.losses.fixed_losses(book)
        self._least_move = book.losses.least_move(book)

    def beyond(self, request: Request, work: float) -> tuple[float, float]:
        """As `PeakSearch.beyond`."""
        frequency = WINDOW_EDGE * request.contour.bandwidth
        if frequency * LEAST_LOSS * request.range_end * self._least_move > SMEARED:
            return 0.0, 1.0
        losses, codes, blurs = self._states
        if blurs is None:
            return self._search.beyond(request, 0.0, work)
        sharp = frequency * blurs < SMEARED
        if not sharp.any():
            return 0.0, 1.0
        search = PeakSearch(losses[sharp], blurs[sharp], codes[sharp], self._weights, self._workers)
        return search.beyond(request, 0.0, work)

    @lazy
    def _search(self) -> PeakSearch:
        losses, codes, _ = self._states
        return PeakSearch(losses, None, codes, self._weights, self._workers)

    @lazy
    def _states(self) -> tuple[Floats, Indices, Floats | None]:
        """Each obligor's states with a loss: its modulus, its row of weights, and any spread."""
        book = self._book
        losses = np.abs(book.shapes.by_shape(self._usual)[book.codes] * book.sizes[:, None])
        states, moves = losses.shape[1], losses > 0
        codes = book.shapes.kinds[book.codes, None] * states + np.arange(states)
        blurs = (losses * self._spreads[book.codes, None])[moves] if self._spreads.any() else None
        return losses[moves], codes[moves], blurs
