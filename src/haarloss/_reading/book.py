"""What reading gives: a portfolio, and an account of how its file was understood."""

from dataclasses import dataclass

from .._portfolio import Portfolio
from .._types import Floats


@dataclass(frozen=True)
class Book:
    """`notes` say which columns were used and as what, and which rows were left out.

    `warnings` are those of the notes that report a decision which the figures depend on.
    `pd_std` holds the standard deviation of each row's PD, if it was wanted.
    """

    portfolio: Portfolio
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    pd_std: Floats | None = None
