"""The names that can lose money: rows joined by borrower, without those that cannot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _fields
from .._portfolio import Portfolio
from .._team import Team
from .._types import Floats, Indices

# An LGD whose spread is this small beside its mean is fixed, to within rounding of the figures.
LEAST_RELATIVE_STD = 1e-9


@dataclass(frozen=True)
class Parts:
    """The losses that one default brings, where some LGD is random.

    Name n owns the parts `starts[n]:starts[n + 1]`. A part loses `table[0]` times a beta variable
    with mean `table[1]` and dispersion 1 / (a + b) `table[2]`. A name's fixed losses form one
    part, of mean 1 and dispersion 0.
    """

    starts: Indices
    table: Floats

    def take(self, names: Indices) -> tuple["Parts", Indices]:
        """The parts of some names, and where they stand among all parts."""
        counts = self.starts[names + 1] - self.starts[names]
        starts = np.r_[0, np.cumsum(counts)]
        chosen = np.repeat(self.starts[names] - starts[:-1], counts) + np.arange(starts[-1])
        return Parts(starts, np.ascontiguousarray(self.table[:, chosen])), chosen

    @property
    def means(self) -> Floats:
        """Mean loss of each part."""
        return np.asarray(self.table[0] * self.table[1])

    @property
    def stds(self) -> Floats:
        """Standard deviation of each part's loss."""
        most, mean, dispersion = self.table
        return np.asarray(most * np.sqrt(mean * (1 - mean) * dispersion / (1 + dispersion)))

    @property
    def owners(self) -> Indices:
        """The name that owns each part."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


@dataclass(frozen=True)
class Obligors:
    """Names with a positive loss and PD. A loss that is certain and fixed is kept apart.

    Without `parts`, each name is its own single part.
    """

    size: Floats  # the greatest loss on default
    total: float  # the sum of those
    least: float  # the least of them
    mean: Floats  # the mean loss on default
    pd: Floats
    rho: Floats
    direction: Indices
    parts: Parts | None
    random: NDArray[np.bool_] | None  # which names have a random loss
    certain: float
    maximum: float  # the greatest losses of all rows, whatever their PD
    rows: Indices | None  # the rows that belong to a name; None if all do
    row_parts: Indices | None  # the part of each of those rows; None if in the same order

    def __len__(self) -> int:
        return len(self.size)


def obligors_of(portfolio: Portfolio, direction: Indices, team: Team) -> Obligors:
    """Join and filter the rows of a book."""
    pd, lgd, std = portfolio.pd, portfolio.lgd, portfolio.lgd_std
    random = std > LEAST_RELATIVE_STD * lgd if compact(std).any() else None
    size, maximum, least, extreme = _sizes(portfolio, random, team)
    certain, rows = 0.0, None
    if least == 0 or extreme:
        sure = pd == 1 if random is None else (pd == 1) & ~random
        certain = float(size[sure].sum())
        rows = np.flatnonzero((size > 0) & (pd > 0) & ~sure)
        size = size[rows]
    if random is not None:
        random = take(random, rows)
        random = random if random.any() else None
    leaders, owner = rows, None
    if portfolio.borrower is not None and len(size):
        codes = _fields.encode("borrower", take(portfolio.borrower, rows))[1]
        first = np.unique(codes, return_index=True)[1]
        if len(first) < len(codes):
            leaders, owner = (first if rows is None else rows[first]), codes
    parts, row_parts = None, owner
    if random is not None:
        parts, row_parts = _parts(size, take(lgd, rows), take(std, rows), random, owner)
        size = np.add.reduceat(parts.table[0], parts.starts[:-1])
        random = np.add.reduceat(parts.table[2], parts.starts[:-1]) > 0
    elif owner is not None:
        size = np.bincount(owner, size).astype(np.float64, copy=False)
    whole = rows is None and owner is None
    return Obligors(
        size=size,
        total=maximum if whole else float(size.sum()),
        least=least if whole else float(size.min(initial=np.inf)),
        mean=size if parts is None else np.add.reduceat(parts.means, parts.starts[:-1]),
        pd=take(pd, leaders),
        rho=take(portfolio._asset_correlations(), leaders),
        direction=take(direction, leaders),
        parts=parts,
        random=random,
        certain=certain,
        maximum=maximum,
        rows=rows,
        row_parts=row_parts,
    )


def compact(column: NDArray[Any]) -> NDArray[Any]:
    """One element of a broadcast column, or the whole of any other."""
    return column if column.strides[0] else column[:1]


def take(column: NDArray[Any], rows: Indices | None) -> NDArray[Any]:
    """Some rows of a column; a broadcast column stays broadcast."""
    if rows is None:
        return column
    return column[rows] if column.strides[0] else np.broadcast_to(column[:1], rows.shape)


def _sizes(
    portfolio: Portfolio, random: NDArray[np.bool_] | None, team: Team
) -> tuple[Floats, float, float, bool]:
    """Each row's greatest loss, their sum, the least of them, and whether a PD is 0 or 1."""
    exposure, lgd, pd = portfolio.exposure, portfolio.lgd, portfolio.pd
    same = bool(exposure.strides[0]) and not lgd.strides[0] and lgd[0] == 1
    size = exposure if same else np.empty(len(portfolio))

    def survey(part: slice) -> tuple[float, float, bool]:
        own, chances = size[part], compact(pd[part])
        if not same:
            np.multiply(exposure[part], lgd[part], out=own)
            if random is not None:
                np.copyto(own, exposure[part], where=random[part])
        return own.sum(), own.min(), chances.min() == 0 or chances.max() == 1

    sums, leasts, extremes = zip(*team.over_rows(survey, len(size)), strict=True)
    return size, float(sum(sums)), float(min(leasts)), any(extremes)


def _parts(
    size: Floats, lgd: Floats, std: Floats, random: NDArray[np.bool_], owner: Indices | None
) -> tuple[Parts, Indices | None]:
    table = np.array([size, np.ones(len(size)), np.zeros(len(size))])
    mean, variance = lgd[random], std[random] ** 2
    table[1, random] = mean
    # A spread within rounding of its limit still has a finite, if enormous, dispersion.
    table[2, random] = variance / np.maximum(mean * (1 - mean) - variance, 1e-16 * variance)
    if owner is None:
        return Parts(np.arange(len(size) + 1), table), None
    keys = owner * (len(size) + 1) + np.where(random, np.arange(len(size)) + 1, 0)
    _, first, row_parts = np.unique(keys, return_index=True, return_inverse=True)
    table = np.ascontiguousarray(table[:, first])
    table[0] = np.bincount(row_parts, size)
    return Parts(np.r_[0, np.cumsum(np.bincount(owner[first]))], table), row_parts
