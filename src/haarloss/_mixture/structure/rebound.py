"""How much more of the transform lies past the end of a contour than just before it.

A window's error is judged from its last octave, as if |M| stayed level from there on. But where
few defaults are expected and the small losses are alike, |M| sags in one octave and rebounds in
the next, too mildly to count as a comb. With |M| near exp(-g), a band of frequencies adds the
integral of |M / w|^2 to the square of the CDF's error, so the scan of g can compare the two.
"""

import numpy as np

from ..._types import Floats

# Past this g the transform is too small for its ups and downs to matter.
DEEPEST = 12.0
# exp(-g) is only a guide. A stronger rebound than this is a comb, which is bounded separately.
MOST_REBOUND = 16.0
# The integrals are kept at this many frequencies an octave.
PER_OCTAVE = 8


class Rebounds:
    """From `g[year, k]` at the frequencies k * step. If `whole`, there are no higher ones."""

    def __init__(self, g: Floats, step: float, whole: bool) -> None:
        count = g.shape[1]
        octaves = np.arange(0, np.log2(count), 1 / PER_OCTAVE)
        firsts = np.unique((2**octaves).astype(np.intp))
        power = np.exp(-2 * np.clip(g[:, 1:], 0, DEEPEST))
        # Frequency k stands for the band from k - 1/2 to k + 1/2.
        bands = np.add.reduceat(power / (np.arange(1.0, count) ** 2 - 0.25), firsts - 1, axis=1)
        rest = power[:, count // 2 :].mean(axis=1) / (count - 0.5) * (not whole)
        self._step = step
        # Both run from the highest frequency down. The integrals are linear in 1 / w between them.
        self._inverses = 1 / (np.append(firsts, count)[::-1] - 0.5)
        self._integrals = np.column_stack([rest, bands[:, ::-1]]).cumsum(axis=1)

    def past(self, frequency: float) -> float:
        """The error from here on over that of the octave before, in the worst year; at least 1."""
        inverse = self._step / frequency
        if not self._inverses[0] <= inverse <= self._inverses[-1] / 4:
            return 1.0
        later, both = np.transpose(
            [np.interp([inverse, 2 * inverse], self._inverses, row) for row in self._integrals]
        )
        ratios = later / np.maximum(both - later, later / MOST_REBOUND**2)
        return float(np.sqrt(max(ratios.max(), 1)))
