"""Why the figures moved between two books: one kind of change at a time, each with a solve.

Loans are matched by their ids. Each step starts from the book that the one before it left, under
the earlier model, so the steps add up, and what two kinds of change do together goes to the later.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _fields
from .._columns import (
    FACTORS,
    book_like,
    borrower_codes,
    by_borrower,
    columns_of,
    positions_in,
    stacked,
)
from .._errors import PortfolioError
from .._models.questions import loan_questions
from .._portfolio import Portfolio
from .._types import Floats, Indices
from .distribution import BOTH_FIGURES, LossDistribution

STEPS = ("gone", "new", "exposure", "pd", "lgd", "rest")
# The fields that the steps after the new loans change.
STEP_FIELDS = {"exposure": ("exposure",), "pd": ("pd",), "lgd": ("lgd", "lgd_std")}
# Two solves of one book in another order of rows differ by less than this share.
ROUNDING = 1e-9


class Attribution(NamedTuple):
    """Expected loss, VaR and ES: `before`, `after`, and `steps[step]`, with the steps' `errors`."""

    before: Floats
    after: Floats
    steps: Floats
    errors: Floats
    warnings: list[str]


class Walk:
    """Solves one book after another, and books each move to a step."""

    def __init__(self, start: LossDistribution, level: float) -> None:
        self._level = level
        self.warnings: list[str] = []
        self.start = self.latest = self._solved(start, "the earlier book")
        self.steps, self.errors = np.zeros((2, len(STEPS), 3))

    def move(self, step: str, loss: LossDistribution, name: str) -> None:
        """Go on to `loss`."""
        found = self._solved(loss, name)
        change = found[0] - self.latest[0]
        is_real = np.abs(change) > ROUNDING * np.abs(found[0])
        self.steps[STEPS.index(step)] += change * is_real
        self.errors[STEPS.index(step)] += (found[1] + self.latest[1]) * is_real
        self.latest = found

    def _solved(self, loss: LossDistribution, name: str) -> Floats:
        """The three figures, and below them their errors."""
        figures = [(loss.mean(), 0.0), *(loss._figure(self._level, each) for each in BOTH_FIGURES)]
        if miss := loss._level_warning(self._level):
            self.warnings.append(f"for {name}, {miss}")
        return np.array(figures).T


class Passage(NamedTuple):
    """Every loan of both books as it starts out, under a `model` that takes them all.

    `targets` are their rows in the later book, or -1. The `new` ones have no exposure yet.
    """

    model: LossDistribution
    columns: dict[str, Any]
    borrowers: Indices
    targets: Indices
    new: Indices

    def distribution(self) -> LossDistribution:
        """A borrower whose rows no longer agree on PD is as many borrowers as it has PDs."""
        pairs = np.column_stack([self.borrowers, self.columns["pd"]])
        borrowers = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
        like = self.model._model("compare").portfolio
        return self.model._on(book_like(like, self.columns | {"borrower": borrowers}))


def attribute(before: LossDistribution, after: LossDistribution, level: float) -> Attribution:
    """The steps from one distribution to the other."""
    old, new = _identified(before, "before"), _identified(after, "after")
    assert old.ids is not None
    assert new.ids is not None
    targets, sources = positions_in(new.ids, old.ids), positions_in(old.ids, new.ids)
    walk, kept = Walk(before, level), columns_of(old)
    kept["exposure"] = np.where(targets < 0, 0.0, old.exposure)
    if (kept["exposure"] != old.exposure).any():
        remaining = before._on(book_like(old, kept | {"borrower": old.borrower}))
        walk.move("gone", remaining, "the book without the loans that are gone")

    passage = _under_earlier_model(before, kept, new, targets, sources)
    if passage is None:
        passage = _under_later_model(after, old, sources)
        walk.move("rest", passage.distribution(), "the earlier loans under the later model")
    matched = np.flatnonzero(passage.targets >= 0)
    for step, rows, fields in [
        ("new", passage.new, ("exposure",)),
        *((step, matched, fields) for step, fields in STEP_FIELDS.items()),
    ]:
        has_changed = False
        for field in fields:
            values = np.array(passage.columns[field])
            values[rows] = getattr(new, field)[passage.targets[rows]]
            has_changed |= bool((values != passage.columns[field]).any())
            passage.columns[field] = values
        if has_changed:
            walk.move(step, passage.distribution(), f"the book after the step {step!r}")
    walk.move("rest", after, "the later book")
    return Attribution(walk.start[0], walk.latest[0], walk.steps, walk.errors, walk.warnings)


def _identified(loss: LossDistribution, name: str) -> Portfolio:
    if not isinstance(loss, LossDistribution):
        raise TypeError(f"{name} must be a LossDistribution, not {type(loss).__name__}")
    book = loss._model("compare").portfolio
    loan_questions(loss._source, "compare")
    encoded = book._encoded("ids")
    if encoded is None:
        raise PortfolioError(f"compare matches loans by their ids, and the book {name} has none")
    ids, codes = encoded
    if len(ids) < len(book):
        raise _fields.row_error(
            f"compare matches loans by their ids, and the book {name} repeats some",
            np.flatnonzero(np.bincount(codes)[codes] > 1),
            lambda row: repr(str(ids[codes[row]])),
        )
    return book


def _under_earlier_model(
    before: LossDistribution,
    kept: dict[str, Any],
    new: Portfolio,
    targets: Indices,
    sources: Indices,
) -> Passage | None:
    """None if that model cannot take the later loans, as when it lacks one of their sectors."""
    old, added = before._model("compare").portfolio, np.flatnonzero(sources < 0)
    loans = columns_of(new, added)
    same_weights = old._factor_labels == new._factor_labels
    if added.size and not (same_weights and kept.keys() == loans.keys()):
        return None
    borrowers = borrower_codes(old)
    try:
        columns = stacked(kept, loans) if added.size else dict(kept)
    except ValueError:  # The weights are of different widths.
        return None
    rows = len(old) + np.arange(len(added))
    columns["exposure"] = np.append(kept["exposure"], np.zeros(len(added)))

    # A new loan of a borrower that stays starts with that borrower's earlier PD and factors.
    fellows = by_borrower(new, sources)[added]
    joins = fellows >= 0
    for field in ("pd", "rho", *FACTORS):
        if field in columns and joins.any():
            columns[field][rows[joins]] = columns[field][fellows[joins]]
    own = np.where(joins, borrowers[fellows], len(old) + borrower_codes(new)[added])
    passage = Passage(before, columns, np.append(borrowers, own), np.append(targets, added), rows)
    try:
        spreads = np.where(passage.targets < 0, 0.0, new.lgd_std[passage.targets])
        final = {"lgd": new.lgd[passage.targets], "lgd_std": spreads}
        passage._replace(columns=columns | final).distribution()
    except ValueError:
        return None
    return passage


def _under_later_model(after: LossDistribution, old: Portfolio, sources: Indices) -> Passage:
    """The later book's rows and factors, with the earlier exposures, PDs and LGDs."""
    new = after._model("compare").portfolio
    columns, is_kept, fellows = columns_of(new), sources >= 0, by_borrower(new, sources)
    for field in ("exposure", "pd", "lgd", "lgd_std"):
        columns[field] = np.where(is_kept, getattr(old, field)[sources], columns[field])
    columns["exposure"][~is_kept] = 0
    columns["pd"] = np.where(~is_kept & (fellows >= 0), old.pd[fellows], columns["pd"])
    rows = np.arange(len(new))
    return Passage(after, columns, borrower_codes(new), rows, rows[~is_kept])
