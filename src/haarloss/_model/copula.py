"""Conditional default probabilities under the Gaussian and Student t copulas.

A name defaults with probability Phi(level * scale + slope * factor), where level is its
threshold over sqrt(1 - rho) and slope is sqrt(rho / (1 - rho)). A high factor is a bad year.
The scale is sqrt(chi-square / dof), or one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels.matrices import times
from .._types import Floats, Indices

# From here on the Wilson-Hilferty cube is within 1e-9 of the chi-square quantile, and far cheaper.
CUBE_DOF = 1e6


@dataclass(frozen=True)
class States:
    """Values of the systematic variables: `factors[dimension, state]` and `scale[state]`."""

    factors: Floats
    scale: Floats | None

    def __getitem__(self, states: slice) -> "States":
        return States(self.factors[:, states], None if self.scale is None else self.scale[states])


@dataclass(frozen=True)
class Sensitivities:
    """What the conditional PD of each of some names, or classes of names, depends on."""

    level: Floats
    slope: Floats
    direction: Indices

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, rows: Indices | slice) -> "Sensitivities":
        return Sensitivities(self.level[rows], self.slope[rows], self.direction[rows])

    def __add__(self, other: "Sensitivities") -> "Sensitivities":
        return Sensitivities(
            np.concatenate([self.level, other.level]),
            np.concatenate([self.slope, other.slope]),
            np.concatenate([self.direction, other.direction]),
        )


@dataclass(frozen=True)
class Copula:
    """`directions` are those of `Factors`; `dof` is None for the Gaussian copula."""

    directions: Floats
    dof: float | None

    @property
    def dimensions(self) -> int:
        """The count of independent normals that stand for the factors and the scale."""
        return int(self.directions.shape[1]) + (self.dof is not None)

    def threshold(self, pd: Floats) -> Floats:
        """The firm value below which a name defaults."""
        if self.dof is None:
            return special.ndtri(pd)
        # stdtrit loses digits in the tails in some SciPy releases; the beta inverses do not.
        lesser = np.minimum(pd, 1 - pd)
        inner = special.betaincinv(self.dof / 2, 0.5, 2 * lesser)
        outer = special.betainccinv(0.5, self.dof / 2, 2 * lesser)
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(np.copysign(np.sqrt(self.dof * outer / inner), pd - 0.5))

    def sensitivities(self, pd: Floats, rho: Floats, direction: Indices) -> Sensitivities:
        """Level and slope from PD and asset correlation."""
        own = 1 / np.sqrt(1 - rho)
        return Sensitivities(self.threshold(pd) * own, np.sqrt(rho) * own, direction)

    def states(self, normals: Floats) -> States:
        """States from `normals[dimension, state]`. The last dimension lowers the t scale."""
        if self.dof is None:
            return States(normals, None)
        return States(normals[:-1], self.scale(normals[-1]))

    def scale(self, score: Floats) -> Floats:
        """sqrt(chi-square / dof) at the quantile Phi(-score)."""
        assert self.dof is not None
        if self.dof >= CUBE_DOF:
            variance = 2 / (9 * self.dof)
            return np.asarray((1 - variance - score * np.sqrt(variance)) ** 1.5)
        tail, low = special.ndtr(-np.abs(score)), score > 0
        half = np.empty_like(score)
        half[low] = special.gammaincinv(self.dof / 2, tail[low])
        half[~low] = special.gammainccinv(self.dof / 2, tail[~low])
        return np.sqrt(np.maximum(2 * half / self.dof, np.finfo(float).tiny))

    def scores(self, rows: Sensitivities, states: States) -> Floats:
        """The argument of Phi, as [row, state]."""
        if len(self.directions) == 1:
            scores = rows.slope[:, None] * times(self.directions, states.factors)
        else:
            if len(self.directions) > len(rows):
                scores = times(self.directions[rows.direction], states.factors)
            else:
                scores = times(self.directions, states.factors)[rows.direction]
            scores *= rows.slope[:, None]
        scores += rows.level[:, None] * (1.0 if states.scale is None else states.scale)
        return scores

    def gradients(self, rows: Sensitivities, normals: Floats) -> Floats:
        """How each row's score changes with the normals near one point, as [row, dimension]."""
        gradients = rows.slope[:, None] * self.directions[rows.direction]
        if self.dof is None:
            return gradients
        scales = self.scale(normals[-1] + np.array([-0.5, 0.5]))
        return np.column_stack([gradients, rows.level * (scales[1] - scales[0])])

    def conditional_pd(self, rows: Sensitivities, states: States) -> Floats:
        """Default probabilities, as [row, state]."""
        scores = self.scores(rows, states)
        return special.ndtr(scores, out=scores)
