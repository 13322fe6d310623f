"""Looks past the end of the contour for revivals of the transform.

Where many losses are nearly equal, or near multiples of one size, the distribution is a comb.
Its transform dies out and comes back at 2 pi over the teeth's distance, and no comparison of two
shorter contours can see that. But |M(iw)| <= exp(-g(w)) with g = sum p (1 - p) (1 - cos(w loss)),
and one FFT of the histogram of losses gives g at every frequency. A revival is a dip of g.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._inversion.protocol import Request
from ..._kernels import scan
from ..._memo import Memo
from ..._team import Team
from ..._types import Floats, Indices
from .fine_peaks import fine_comb
from .rebound import Rebounds

# g dips where it is below this share of the most that it has been, and more than so many of its
# standard deviations. Irregular losses dip less, at all frequencies alike, so the contour itself
# shows what their dips do. A dip below the last share counts however few the names are.
DIP, CHANCE, DEEP_DIP = 0.45, 8.0, 0.12
# g is taken in a usual year and a bad one. The tail may come from one giant in a good year, when
# g is only this share of its usual value.
USUAL, GOOD_YEAR = 0.5, 0.25
# The histogram spans this many typical losses, or shortest wavelengths; either puts a few
# frequencies on each dip.
SPAN = 16.0
# Bins in the histogram: always this many, one more for so many nanoseconds of the request's own
# work, and never more than the last.
FREE_BINS, BIN_WORK, MOST_BINS = 2**15, 200.0, 2**21
# A scan that ends within this factor of the resolution needs no search beyond it.
NEAR_ENOUGH = 1.5
# Sharing a loss between two bins distorts g by up to this share of its scale.
BINNING = 0.1
# A loss under so many bins turns by at most as many radians in the scan, so it makes no dip, and
# its 1 - cos x is at least this share of x^2 / 2. In the bins it would be all distortion.
SMALL_WIDTHS, SMALL_SHARE = 2.0, 0.7
# What rounding can do to g, as a share of its scale, in an FFT of each precision.
DOUBLE_NOISE, SINGLE_NOISE = 1e-9, 1e-5


@dataclass(frozen=True)
class Scan:
    """The frequencies of the dips, and the least that g may be at each."""

    frequencies: Floats
    depths: Floats
    rebounds: Rebounds


class PeakSearch:
    """The scans of one book.

    Obligor n loses `losses[n]` on default, give or take `blurs[n]`. `weights[codes[n]]` holds the
    variance p (1 - p) of its count of defaults, in a usual year and in a bad one.
    """

    def __init__(
        self, losses: Floats, blurs: Floats | None, codes: Indices, weights: Floats, workers: int
    ) -> None:
        self._sizes, self._blurs, self._codes = losses, blurs, codes
        self._weights, self._workers = weights, workers
        self._total, self._largest = float(losses.sum()), float(losses.max())
        self._typical = 0.0
        if len(losses) <= 2**15 and (own := weights[codes, 1]).any():
            self._typical = float(np.einsum("n,n", own, losses) / own.sum())
        self._scans: Memo[Scan] = Memo(2**22, lambda found: 1024 + len(found.depths))

    def beyond(self, request: Request, least_share: float, work: float) -> tuple[float, float]:
        """The `truncation_error` and the `rebound` of the request's contour.

        The best year that matters has `least_share` of the defaults of a usual year.
        """
        contour = request.contour
        start = 0.6 * contour.bandwidth
        if request.complete:
            return 0.0, 1.0
        plain = float(min(np.pi / start, self._largest / 2))
        if plain <= request.resolution and not request.unit:
            return plain, 1.0
        span = SPAN * max(self._typical, min(self._largest, contour.period / contour.points))
        allowed = min(FREE_BINS + work / BIN_WORK, MOST_BINS)
        width = request.unit
        if not width or span > allowed * width:
            width = max(request.resolution / np.pi, span / allowed)
            width = self._total * 2.0 ** (np.round(2 * np.log2(width / self._total)) / 2)
        year = max(GOOD_YEAR, least_share / 2)
        unblurred = self._unblurred(start, year)
        if 1 / width <= start and width != request.unit:
            return self._fine(start, request.resolution, year) * unblurred, 1.0
        bins = 2 ** int(np.clip(np.round(np.log2(span / width)), 6, np.log2(MOST_BINS)))
        exact = width == request.unit
        found = self._scans.get((width, bins), lambda: self._scan(width, bins, exact))
        # A dip is as wide as the scan's step, so one just before the start may reach past it.
        later = slice(np.searchsorted(found.frequencies, start - 2 * np.pi / (bins * width)), None)
        moves = np.exp(-year * found.depths[later]) / np.maximum(found.frequencies[later], start)
        move = float(np.pi * moves.max(initial=0))
        if not exact and move < np.pi * width:
            move = max(move, self._fine(1 / width, request.resolution, year))
        return move * unblurred, found.rebounds.past(start) ** unblurred

    def _fine(self, frequency: float, resolution: float, year: float) -> float:
        """How far a comb from this frequency on can move a quantile."""
        if np.pi / frequency <= NEAR_ENOUGH * resolution:
            return np.pi / frequency
        usual, bad = self._weights[self._codes].T + 1e-300
        weights = usual / usual.sum() + bad / bad.sum()
        high, defaults = np.pi / resolution, year * usual.sum()
        return fine_comb(self._sizes, weights, frequency, high, defaults, self._workers)

    def _unblurred(self, frequency: float, year: float) -> float:
        """What random LGDs leave of any comb from this frequency on."""
        if self._blurs is None:
            return 1.0
        losses = np.minimum((frequency * self._blurs) ** 2 / 2, 1)
        return float(np.exp(-year * np.einsum("n,n", self._weights[self._codes, 0], losses)))

    def _scan(self, width: float, bins: int, exact: bool) -> Scan:
        def fill(part: slice) -> Floats:
            """The histogram, followed by the five sums that come with it."""
            found = np.zeros(2 * bins + 5)
            columns = self._sizes[part], self._codes[part], self._weights
            least = 0.0 if exact else SMALL_WIDTHS
            found[-5:] = scan.wrapped_histogram(*columns, width, least, found[:-5].reshape(2, -1))
            return found

        if bins <= FREE_BINS:
            found = Team(self._workers).sum_over_rows(fill, len(self._sizes))
        else:
            found = fill(slice(None))
        histogram, spread = found[:-5].reshape(2, bins), found[-5]
        squares, small = found[-4:].reshape(2, 2, 1)
        count = bins // 2 + 1 if exact else int(bins / (2 * np.pi)) + 1
        turns, scale = np.arange(count) / bins, histogram.sum(axis=1, keepdims=True)
        if exact:
            g, noise = scale - fft.rfft(histogram).real, DOUBLE_NOISE
        else:
            cosines = fft.rfft((histogram / (scale + 1e-300)).astype(np.float32))[:, :count].real
            g, noise = scale * (1 - cosines / np.sinc(turns) ** 2), SINGLE_NOISE
            g += small * (SMALL_SHARE * 2 * np.pi**2 * turns**2)
        most = np.maximum.accumulate(g, axis=1)
        # Only the names that a frequency resolves make g scatter there.
        scatter = np.sqrt(squares / 2 * np.clip(most / np.maximum(scale, most + 1e-300), 0, 1))
        limit = np.clip(most - CHANCE * scatter, DEEP_DIP * most, DIP * most)
        dips = np.flatnonzero((g < limit - noise * scale).any(axis=0))
        # Between two frequencies g may be lower by up to the sum of weight (w loss)^2 / 2.
        slack = np.pi**2 / 2 * spread + BINNING * scale[0, 0] * (not exact)
        step = 2 * np.pi / (bins * width)
        rebounds = Rebounds(np.vstack([GOOD_YEAR * g[0], g]), step, exact)
        return Scan(dips.astype(float) * step, np.maximum(g[0, dips] - slack, 0), rebounds)
