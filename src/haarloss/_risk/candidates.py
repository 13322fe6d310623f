"""Checks candidate loans against the book that they might join."""

from typing import Any

import numpy as np

from .. import _fields, _guesses
from .._columns import book_like, columns_of, comparable, positions_in
from .._errors import PortfolioError
from .._portfolio import Portfolio
from .._types import Indices

# A borrower's PD or correlation, once written to a file and once computed, agrees to this share.
AGREEMENT = 1e-9
# What the loans of one borrower have in common.
SHARED_FIELDS = ("pd", "rho", "sector", "weights", "count")


def joinable(book: Portfolio, candidates: Portfolio, needs_rho: bool) -> tuple[Portfolio, Indices]:
    """The candidates with the book's fields, and a row of the book with each one's borrower.

    That row is -1 for a new borrower. Any other takes from the book the fields that it lacks.
    """
    if not isinstance(candidates, Portfolio):
        raise TypeError(f"candidates must be a Portfolio, not {type(candidates).__name__}")
    book_rows = _book_rows(book, candidates)
    known = np.flatnonzero(book_rows >= 0)
    columns = columns_of(candidates)
    if "weights" in columns and book.weights is not None:
        columns["weights"] = columns["weights"][:, _weight_order(book, candidates)]
    for field in SHARED_FIELDS:
        own = getattr(book, field)
        if own is None:
            if columns.pop(field, None) is not None and field != "rho":
                _refuse_factors(book, field)
        elif field == "rho" and not needs_rho:
            columns[field] = np.where(book_rows < 0, 0.0, own[book_rows])
        elif field in columns:
            columns[field] = _agreed(field, columns[field], known, own[book_rows[known]])
        elif len(known) == len(candidates):
            columns[field] = own[book_rows]
        elif field == "sector" and (own == own[0]).all():
            columns[field] = own[np.zeros(len(candidates), np.intp)]
        else:
            raise PortfolioError(f"candidates need {field}, because the book has it")
    return book_like(book, columns), book_rows


def _book_rows(book: Portfolio, candidates: Portfolio) -> Indices:
    if candidates.borrower is not None and book.borrower is not None:
        return positions_in(book.borrower, candidates.borrower)
    if candidates.borrower is not None:
        _guesses.warn(
            "the candidates name their borrowers and the book does not, so each of them counts "
            "as a new borrower"
        )
    return np.full(len(candidates), -1)


def _refuse_factors(book: Portfolio, field: str) -> None:
    if book.sector is not None or book.weights is not None:
        other = "sector" if field == "weights" else "weights"
        raise PortfolioError(f"candidates have {field}, but the book has {other}")
    _guesses.warn(f"the book has one factor, so the candidates' {field} has no effect")


def _weight_order(book: Portfolio, candidates: Portfolio) -> list[int]:
    """Where each of the book's columns of weights is among the candidates'."""
    assert book.weights is not None
    assert candidates.weights is not None
    count, other = book.weights.shape[1], candidates.weights.shape[1]
    if count != other:
        raise PortfolioError(f"candidates have {other} columns of weights, and the book {count}")
    own, theirs = book._factor_labels, candidates._factor_labels
    if own is None or theirs is None or own == theirs:
        return list(range(count))
    if set(own) != set(theirs):
        raise PortfolioError(
            f"candidates' weights must name the book's factors {list(own)}, not {list(theirs)}"
        )
    return [theirs.index(label) for label in own]


def _agreed(field: str, values: Any, known: Indices, expected: Any) -> Any:
    """A column whose `known` rows are exactly as the book has them."""
    if not known.size:
        return values
    if field == "sector":
        differs = np.not_equal(*comparable(expected, values[known]))
    else:
        differs = np.abs(values[known] - expected) > AGREEMENT * np.abs(expected)
    wrong = known[differs.reshape(len(known), -1).any(axis=1)]
    if wrong.size:
        raise _fields.row_error(
            f"a candidate whose borrower is in the book must agree with it on {field}",
            wrong,
            lambda row: f"{values[row]}, and the book {expected[np.searchsorted(known, row)]}",
        )
    if field == "sector":
        return values
    values = values.copy()
    values[known] = expected
    return values
