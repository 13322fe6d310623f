"""Risk contributions: the largest as a table, and all of them as CSV."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import numpy as np
from numpy.typing import NDArray

from .. import _fields
from .._portfolio import Portfolio
from .._types import Floats
from .formats import amount, share
from .rows import write_rows
from .table import Table

if TYPE_CHECKING:
    from .._risk.distribution import LossDistribution

_MEASURES = ("expected_loss", "std", "value_at_risk", "expected_shortfall")


@dataclass(frozen=True)
class Contributors:
    """Each row's share of each measure of risk, at one level."""

    book: Portfolio
    level: float
    shares: dict[str, Floats]

    @classmethod
    def of(cls, distribution: "LossDistribution", book: Portfolio, level: float) -> Self:
        """The contributions to `distribution`, which is that of `book`."""
        found = distribution.contributions(level)
        return cls(book, level, {measure: getattr(found, measure) for measure in _MEASURES})

    def largest(self, count: int) -> Table:
        """The `count` obligors that add most to ES, and the rest in one row."""
        book = self.book
        if book.borrower is not None:
            return self._grouped("Borrower", book.borrower, count)
        if book.ids is not None:
            return _ranking("Name", book.ids, self._columns(), count)
        return _ranking("Row (from 0)", np.arange(len(book)), self._columns(), count)

    def largest_sectors(self, count: int) -> Table | None:
        """The same by sector, if the book has sectors."""
        sector = self.book.sector
        return None if sector is None else self._grouped("Sector", sector, count)

    def write_csv(self, file: BinaryIO) -> None:
        """One line per row of the book, in its order, with every digit."""
        write_rows(file, self.book, self.level, self.shares)

    def _columns(self) -> list[Floats]:
        return [self.book.exposure, self.shares["value_at_risk"], self.shares["expected_shortfall"]]

    def _grouped(self, heading: str, labels: NDArray[Any], count: int) -> Table:
        names, codes = _fields.encode(heading.lower(), labels)
        sums = [np.bincount(codes, column).astype(float) for column in self._columns()]
        return _ranking(heading, names, sums, count)


def _ranking(heading: str, names: NDArray[Any], columns: list[Floats], count: int) -> Table:
    """A table of exposure, VaR and ES contributions, in descending order of the last."""
    order = np.argsort(-columns[-1], kind="stable")
    if len(order) == count + 1:
        count += 1  # "1 others" would take as much room as the name
    groups = [
        (str(names[order[rank]]), order[rank : rank + 1]) for rank in range(len(order[:count]))
    ]
    if len(order) > count:
        groups.append((f"({len(order) - count:,} others)", order[count:]))
    exposure_total, _, shortfall_total = (float(column.sum()) for column in columns)
    rows = []
    for name, members in groups:
        exposure, value_at_risk, shortfall = (float(column[members].sum()) for column in columns)
        rows.append(
            [
                name,
                amount(exposure, exposure_total),
                share(exposure, exposure_total),
                amount(value_at_risk, shortfall_total),
                amount(shortfall, shortfall_total),
                share(shortfall, shortfall_total),
            ]
        )
    return Table(rows, [heading, "Exposure", "of total", "VaR share", "ES share", "of total"])
