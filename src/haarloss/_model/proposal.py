"""Importance sampling across the main axis: where the samples go, and their weights.

Most are spread around the axis as widely as the tail's outcomes are. But a large loss may also come
from one sector alone, far from the axis, and plain samples would all pass that by.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels.matrices import times
from .._types import Floats
from .book import Book

# The samples' variance is at most 1 / (1 - this) in any direction, which keeps weights even.
MOST_CURVATURE = 0.5
# Other modes are looked for along the directions of most loss: at least and at most so many, and
# between those as many as make this count with the classes.
FEWEST_RAYS, MOST_RAYS, RAY_CLASSES = 6, 64, 10_000
# The distances at which a ray is probed, and how often it is turned towards a faster growing loss.
RADII, TURNS = np.arange(0.5, 7.6, 0.5), 3
# A mode counts if it holds this share of the tail's loss, and lies this far from the axis and from
# every mode that holds more. Modes that hold the last share together get more samples.
LEAST_SHARE, LEAST_DISTANCE, MAJOR_SHARE = 1e-4, 1.5, 0.02
MOST_MODES = 12


@dataclass(frozen=True)
class Mode:
    """A likeliest way to a large loss, and about the share of the tail's loss that comes by it."""

    normals: Floats
    share: float


def other_modes(
    book: Book, axis: Floats, loss: float, tail: float, spread: bool = True
) -> list[Mode]:
    """The ways to exceed `loss`, a share of the book's total, that lie away from the axis.

    Without `spread`, the names' own risk is left out.
    """
    copula, rows = book.copula, book.classes.rows
    finite = np.flatnonzero(np.isfinite(rows.level))
    rows, means = rows[finite], book.class_means[finite] / book.total
    squares = book.class_squares[finite] * spread
    held = np.bincount(rows.direction, np.abs(means) * (rows.slope > 0), len(copula.directions))
    count = int(np.clip(RAY_CLASSES // max(len(rows), 1), FEWEST_RAYS, MOST_RAYS))
    chosen = np.argsort(-held, kind="stable")[: min(count, np.count_nonzero(held))]
    modes = []
    for direction in copula.directions[chosen]:
        ray = np.append(direction, np.zeros(len(axis) - len(direction)))
        for _ in range(TURNS):
            scores = copula.scores(rows, copula.states(np.outer(ray, RADII)))
            pd = special.ndtr(scores)
            std = np.sqrt(np.abs(np.einsum("r,rk->k", squares, pd * (1 - pd)))) + 1e-3 * loss
            z = np.clip((np.einsum("r,rk->k", means, pd) - loss) / std, -30, None)
            # The loss beyond `loss`, and `loss` itself, of a normal with these moments.
            beyond = (std * z + loss) * special.ndtr(z) + std * np.exp(-z * z / 2) / 2.5
            masses = beyond * np.exp(-(RADII**2) / 2) * (RADII[0] / 2.5 / tail / loss)
            best = int(masses.argmax())
            mode = Mode(ray * RADII[best], float(masses.sum()))
            pull = means * np.exp(-(scores[:, best] ** 2) / 2)
            gradient = np.einsum("r,rd->d", pull, copula.gradients(rows, mode.normals))
            length = np.linalg.norm(gradient)
            if not length > 0:
                break
            ray = gradient / length
        modes.append(mode)
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.share):
        near = [axis * (mode.normals * axis).sum(), *(other.normals for other in kept)]
        distance = np.linalg.norm(mode.normals - np.array(near), axis=1).min()
        if mode.share >= LEAST_SHARE and distance >= LEAST_DISTANCE:
            kept.append(mode)
    return kept[:MOST_MODES]


class Proposal:
    """A mixture of a stretched normal around the axis, and a plain one around each other mode.

    The stretch suits a place on the axis where the names' own risk has the given variance.
    """

    def __init__(
        self, book: Book, basis: Floats, place: float, variance: float, modes: list[Mode]
    ) -> None:
        self._scales, self._vectors = _stretch(book, basis, place, variance)
        normals = np.array([mode.normals for mode in modes]).reshape(-1, len(basis))
        self._centres = times(normals, basis[:, 1:])
        shares = np.minimum([mode.share for mode in modes], 1)
        # A half or an eighth, so that what is left of a Sobol net is as even as the whole.
        together = 1 / 2 if shares.sum() > MAJOR_SHARE else 1 / 8
        self._shares = shares**0.25 * together / ((shares**0.25).sum() or 1.0)

    def apply(self, normals: Floats) -> tuple[Floats, Floats]:
        """Samples [dimension, sample] and their weights. One spare normal picks the part."""
        vectors, scales = self._vectors, self._scales
        plain = normals[1:] if len(self._shares) else normals[:-1]
        parts = np.searchsorted(np.cumsum(self._shares), special.ndtr(normals[0]))
        samples = times(times(vectors * scales, vectors.T), plain)
        moved = parts < len(self._shares)
        samples[:, moved] = plain[:, moved] + self._centres[parts[moved]].T
        # Each part's density over the standard normal's.
        turned = times(vectors.T, samples) ** 2
        main = np.exp(np.einsum("d,dk->k", 1 - scales**-2, turned) / 2) / scales.prod()
        others = times(self._centres, samples) - (self._centres**2).sum(axis=1)[:, None] / 2
        mixture = np.einsum("m,mk->k", self._shares, np.exp(others))
        return samples, 1 / ((1 - self._shares.sum()) * main + mixture)


def _stretch(book: Book, basis: Floats, place: float, variance: float) -> tuple[Floats, Floats]:
    """Standard deviations for the samples, and their directions as columns.

    A step u across the axis brings the same loss nearer by u'Ku / 2, with K the curvature of
    the mean loss over its slope. That multiplies the tail by exp(hazard u'Ku / 2).
    """
    copula, count = book.copula, basis.shape[1] - 1
    finite = np.flatnonzero(np.isfinite(book.classes.rows.level))
    if place < 0 or not finite.size:
        return np.ones(count), np.eye(count)
    rows, normals = book.classes.rows[finite], basis[:, :1] * place
    scores = copula.scores(rows, copula.states(normals))[:, 0]
    gradients = times(copula.gradients(rows, normals[:, 0]), basis)
    pull = book.class_means[finite] / book.total * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    slope = float(np.einsum("r,r", pull, gradients[:, 0]))
    if not slope > 0:
        return np.ones(count), np.eye(count)
    hazard = np.exp(-(place**2) / 2 - special.log_ndtr(-place)) / np.sqrt(2 * np.pi)
    curvature = times(gradients[:, 1:].T * (pull * -scores), gradients[:, 1:])
    # Names' own risk blurs the edge of the tail, and so softens its response to the factors.
    values, vectors = np.linalg.eigh(curvature * (hazard * slope / (slope**2 + variance)))
    return 1 / np.sqrt(1 - np.clip(values, 0, MOST_CURVATURE)), vectors
