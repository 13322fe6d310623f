"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..._reading import Book
from ..contributors import Contributors
from ..figures import Figures, TailFigures
from ..groups import Groups
from ..irb import Irb
from ..table import Table
from .rounding import Money, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Provenance:
    """What a validator needs to get the same figures.

    `conditions` are what no reader may miss, such as a stress. `digests` are by file name.
    """

    model: Sequence[str]
    conditions: Mapping[str, str]
    options: Mapping[str, str]
    command: str
    digests: Mapping[str, str]


@dataclass(frozen=True)
class Contents:
    """The results for one book. `tail` is a drawing that the report may change."""

    title: str
    book: Book
    notes: Sequence[str]
    warnings: Sequence[str]
    figures: Figures
    contributors: Contributors
    breakdowns: Sequence[Groups]
    irb: Irb | None
    tail: "Figure"
    scenario: Table | None
    provenance: Provenance

    @property
    def exposure(self) -> float:
        return self.book.portfolio.total_exposure

    @property
    def top(self) -> TailFigures:
        """The figures at the highest level."""
        return max(self.figures.tails, key=lambda tail: tail.level)

    @property
    def scale(self) -> float:
        """The size of the risk figures. In a book with no risk, that of the exposure."""
        return max(abs(self.top.expected_shortfall), self.figures.std) or self.exposure

    @property
    def money(self) -> Money:
        return Money.fitting(self.scale, self.book.currency, self.book.magnitude)

    def amount(self, value: float, error: float = 0.0) -> str:
        """In the page's unit. Exact figures all end at one place, so that they line up."""
        return self.money.text(value, error, self.scale)

    def of_exposure(self, value: float, error: float = 0.0) -> str:
        """The same in percent of the exposure."""
        return percent(value, self.exposure, error)

    def line(self, name: str, value: float, error: float = 0.0) -> list[str]:
        """A row of a table with the `header`."""
        return [name, self.amount(value, error), self.of_exposure(value, error)]

    def header(self, subject: str) -> list[str]:
        """The header of a table of `line`s."""
        return [subject, self.money.name or "Amount", "of exposure"]
