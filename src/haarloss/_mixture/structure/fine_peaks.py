"""Looks for combs that are too fine for a histogram, in a sample of the names.

That far out, a revival needs most names on one lattice, as when exposures are round numbers. A few
names show that as well as all do: the mean of their cos(w loss) comes near one.
"""

from contextlib import closing

import numpy as np

from ..._kernels.matrices import times
from ..._team import Team
from ..._types import Floats

# Names in the sample. Where there is no lattice, their mean cosine then scatters by 0.06.
SAMPLE = 128
# A mean cosine counts from the first of these on, or from so many times its scatter if that is
# more; and always from the last.
LEAST_MEAN, CHANCE, SURE_MEAN = 0.5, 8.0, 0.85
# Frequencies are 2 pi over this many mean losses apart, so a peak may be this much above its value.
SPAN, UNDERSHOOT = 8.0, 0.15
# Frequencies go in squares of this side, and at most so many are tried: about 0.5 s.
SIDE, MOST_FREQUENCIES = 256, 2**25


def fine_comb(
    sizes: Floats, weights: Floats, low: float, high: float, defaults: float, workers: int
) -> float:
    """How far a comb of a frequency above `low` can move a quantile, searched for up to `high`.

    `weights` are the names' shares of the expected count of `defaults`.
    """
    order = np.lexsort((weights, sizes))
    totals = np.cumsum(weights[order])
    sample = sizes[order[np.searchsorted(totals, (np.arange(SAMPLE) + 0.5) / SAMPLE * totals[-1])]]
    sample, counts = np.unique(sample, return_counts=True)
    shares = counts / SAMPLE
    threshold = np.clip(CHANCE * np.sqrt((shares**2).sum() / 2), LEAST_MEAN, SURE_MEAN)
    step = 2 * np.pi / (SPAN * (shares * sample).sum())
    high = min(high, low + step * MOST_FREQUENCIES)
    # cos(a + b) = cos a cos b - sin a sin b makes all the sums one product of matrices.
    near = np.outer(sample, step * np.arange(SIDE))
    near = np.vstack([np.cos(near), -np.sin(near)]) * np.tile(shares, 2)[:, None]

    def search(start: float) -> float:
        rows = start + step * SIDE * np.arange(min(SIDE, int((high - start) / (step * SIDE)) + 1))
        # Single precision is ample, and its sines are several times faster.
        far = (np.outer(rows, sample) % (2 * np.pi)).astype("f4")
        means = times(np.hstack([np.cos(far), np.sin(far)]).astype(float), near)
        peaks = means.max(axis=1)
        heights = np.exp(-defaults * np.maximum(1 - UNDERSHOOT - peaks, 0))
        frequencies = rows + step * (means >= threshold).argmax(axis=1)
        return float((np.pi * heights / frequencies).max(where=peaks >= threshold, initial=0))

    move, starts = np.pi / high, np.arange(low, high, step * SIDE**2).tolist()
    with closing(Team(workers).map(search, starts)) as moves:
        # No later square can hold a comb that moves a quantile by more than pi over its start.
        for start in starts:
            if np.pi / start <= move:
                break
            move = max(move, next(moves))
    return float(move)
