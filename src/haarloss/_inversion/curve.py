"""The whole tail curve, put together from one attempt for each octave of losses."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._memo import Memo
from .._types import Floats, Indices
from .attempt import FLOOR, WINDOW, Attempt
from .engine import MOST_ATTEMPTS, Engine, refined
from .quantile import SUM_ROUNDING
from .requests import MOST_POINTS, STEPS_PER_OCTAVE, TOP, Setting

# Tail probabilities down to this get the tolerance as a relative error, while that is cheap:
# up to this much work for an attempt.
SMALLEST_TAIL, CHEAP_WORK = 1e-6, 6e7
# Any probability gets the tolerance as an absolute error, up to this much work. So much is also
# spent on taking a lattice whole, which makes every step exact.
NEEDED_WORK, LATTICE_WORK = 1.5e9, 2e8
# Where the tail is steep, a probability is good if it is right for a loss within the tolerance.
# But one that is off by this many tolerances lies on a step, and is warned of.
STEP_ERROR = 30.0
# A layer counts as no wider than this share of the range, since the tail falls within it.
WIDEST_LAYER = 1 / 16
# In place of a layer's width: the tail at every loss of a band, or only at its lower edge.
EVERYWHERE, EDGE = 0.0, -1.0
# Losses below 2^-60 of the greatest share the lowest octave.
LOWEST_BAND = 60
# Numbers that the cache of bands may hold: 256 MB.
CACHE_SIZE = 2**25


@dataclass(frozen=True)
class Band:
    """An attempt whose upper half is used. `rest` is its table, made to fall; `misses` the
    error wherever that exceeds the tolerance both as a probability and as a loss."""

    attempt: Attempt
    rest: Floats
    misses: Floats

    def survival(self, losses: Floats) -> Floats:
        """P(L > loss), where a loss within rounding of an atom is on it."""
        unit = self.attempt.request.unit
        losses = losses * (1 + SUM_ROUNDING)
        if unit:
            losses = np.floor(losses / unit) * unit
        rest = np.interp(losses, self.attempt.losses, self.rest)
        return rest + self.attempt.atom_tail(losses + unit / 2)

    def missed(self, losses: Floats) -> float:
        """The largest error at these losses, if it is too large; else zero."""
        places = np.searchsorted(self.attempt.losses, losses).clip(1, len(self.misses) - 1)
        return float(np.maximum(self.misses[places - 1], self.misses[places]).max())


class Curve:
    """Tail probabilities and stop-losses at any loss."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._transform = engine, engine.transform
        self._bands: Memo[Band] = Memo(CACHE_SIZE, lambda band: band.attempt.size)
        self._edges: Memo[float] = Memo(2 * LOWEST_BAND + 2)

    def survival(self, losses: Floats) -> tuple[Floats, float]:
        """P(L > loss), which never rises with the loss, and the largest error that is too large."""
        transform = self._transform
        values, missed = (losses < 0).astype(np.float64), 0.0
        inside = (losses >= 0) & (losses < transform.support.upper * (1 - SUM_ROUNDING))
        bare = inside & ((losses == 0) | (losses < transform.support.least * (1 - SUM_ROUNDING)))
        if bare.any():
            values[bare], missed = self._positive(), float(self._band(0, EDGE).misses[0])
        bands, banded = self._index(losses), inside & ~bare
        lowest = int(self._index(np.zeros(1))[0])
        for index in np.unique(bands[banded]).tolist():
            if index < 0 and self._edge(index) == 0:
                continue
            band, chosen = self._band(index, EVERYWHERE), banded & (bands == index)
            most = self._positive() if index == lowest else self._edge(index)
            values[chosen] = np.clip(band.survival(losses[chosen]), self._edge(index - 1), most)
            missed = max(missed, band.missed(losses[chosen]))
        return values, missed

    def layers(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """The integral of the tail from each `low` to its `high`; the error as in `survival`."""
        upper, scale = self._transform.support.upper, self._transform.support.scale
        below = np.minimum(high, 0) - np.minimum(low, 0)
        low, high = np.clip(low, 0, upper), np.clip(high, 0, upper)
        tops = self._index(high)
        # A thin layer is a small difference, so both of its ends come from one attempt.
        bottoms = np.where(2 * low >= high, tops, self._index(low))
        ends, bands = np.concatenate([low, high]), np.concatenate([bottoms, tops])
        stop_losses, missed = np.where(ends == 0, self._transform.mean, 0.0), 0.0
        wanted = (ends > 0) & np.tile(low < high, 2) & ((ends < upper) | np.tile(bottoms == 0, 2))
        wanted &= ends < scale * 2.0**LOWEST_BAND
        # Layers of about one width share a band. The odd offset keeps round ones off the rounding.
        widths = np.clip((high - low) / scale, 2.0**-LOWEST_BAND, 1)
        kinds = bands * (LOWEST_BAND + 2) + np.tile(1.1 - np.log2(widths), 2).astype(np.intp)
        for kind in np.unique(kinds[wanted]).tolist():
            index, octave = divmod(kind, LOWEST_BAND + 2)
            band, chosen = self._band(index, scale * 2.0**-octave), wanted & (kinds == kind)
            stop_losses[chosen] = band.attempt.stop_loss(ends[chosen])
            missed = max(missed, band.missed(ends[chosen]))
        inside = np.clip(stop_losses[: len(low)] - stop_losses[len(low) :], 0, high - low)
        return below + inside, missed

    def _index(self, losses: Floats) -> Indices:
        transform = self._transform
        share = np.clip(losses, transform.support.least, transform.support.upper) / (
            transform.support.scale * TOP
        )
        share = np.minimum(share, 2.0**LOWEST_BAND)
        return np.floor(-np.log2(np.maximum(share, 2.0**-LOWEST_BAND))).astype(np.intp)

    def _edge(self, index: int) -> float:
        """The tail at a band's lower edge. The bands on both sides are held to it."""

        def compute() -> float:
            # Edges are held to those nearer the scale, so that none needs all those above it.
            least = self._edge(index - 1) if index >= 0 else 0.0
            most = self._positive() if index >= -1 else self._edge(index + 1)
            if most == 0:
                return 0.0
            band = self._band(index, EDGE)
            edge = band.survival(np.array([band.attempt.request.range_end / 2]))[0]
            return float(np.clip(edge, least, most))

        bounded = self._transform.support.upper < np.inf
        return 0.0 if bounded and index < 0 else self._edges.get(index, compute)

    def _positive(self) -> float:
        """P(L > 0)."""
        return float(np.clip(self._band(0, EDGE).attempt.positive, 0, 1))

    def _band(self, index: int, width: float) -> Band:
        return self._bands.get((index, width), lambda: self._search(index, width))

    def _search(self, index: int, width: float) -> Band:
        engine, tol = self._engine, self._engine.tol
        points = self._transform.first_points(SMALLEST_TAIL)
        setting = Setting(index * STEPS_PER_OCTAVE, points, 0, tol, SMALLEST_TAIL)
        attempt = engine.attempt(setting)
        assert attempt is not None
        if attempt.request.unit and not attempt.request.complete and width <= 0:
            whole = replace(setting, points=MOST_POINTS)
            exact = engine.attempt(whole, CHEAP_WORK if width == EDGE else LATTICE_WORK)
            setting, attempt = (setting, attempt) if exact is None else (whole, exact)
        for _ in range(MOST_ATTEMPTS):
            sources = _errors(attempt, width)
            errors, used = sources.sum(axis=0), self._used(attempt, index, width)
            slope = np.abs(np.gradient(attempt.rest)) * np.arange(len(errors))
            needed = tol * np.maximum(slope * (width == EVERYWHERE and not attempt.request.unit), 1)
            tail = attempt.rest + attempt.atom_tail(attempt.losses)
            cap, allowed = NEEDED_WORK, needed
            if (errors <= needed)[used].all():
                cap, allowed = CHEAP_WORK, tol * np.maximum(tail, SMALLEST_TAIL)
            excess = np.where(used, errors / allowed, 0)
            worst = int(excess.argmax())
            if excess[worst] <= 1:
                break
            following = refined(setting, attempt, sources[:, worst], excess[worst], cap)
            better = None if following == setting else engine.attempt(following, cap)
            if better is None:
                break
            setting, attempt = following, better
        rest = np.where(attempt.rest > attempt.errors[FLOOR] / 4, attempt.rest, 0)
        misses = np.where(errors > np.minimum(needed, STEP_ERROR * tol), errors, 0)
        return Band(attempt, np.maximum.accumulate(rest[::-1])[::-1], misses)

    def _used(self, attempt: Attempt, index: int, width: float) -> NDArray[np.bool_]:
        """The places of a band's table that have to be right."""
        losses, reach = attempt.losses, attempt.request.range_end
        if width == EDGE:
            used = np.abs(losses - reach / 2) <= losses[1]
        else:
            used = (losses >= reach * 0.49) & (losses <= min(reach, self._transform.support.upper))
        used[0] = index == 0
        return np.asarray(used)


def _errors(attempt: Attempt, width: float) -> Floats:
    """The errors, by source, of the tail's average over a layer."""
    if width <= 0:
        return attempt.errors
    errors, request = attempt.errors.copy(), attempt.request
    # A step that is blurred over a few wavelengths matters only to a layer as thin.
    errors[WINDOW] *= min(
        3 / request.contour.bandwidth / min(width, WIDEST_LAYER * request.range_end), 1
    )
    return errors
