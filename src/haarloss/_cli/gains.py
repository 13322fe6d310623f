"""The flags of short positions, rating migration and the LGD link, and those models in words."""

import argparse

from .._migration import MigrationPortfolio
from .._portfolio import Portfolio


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the group of flags to a command that runs a model."""
    add = parser.add_argument_group("shorts, rating migration and downturn LGD").add_argument
    add(
        "--shorts",
        action="store_true",
        default=None,
        help="a negative exposure is a short position, which gains on default",
    )
    add(
        "--transitions",
        metavar="FILE",
        help="a matrix of rating transitions; the book has a rating and a value for each state",
    )
    add(
        "--curves",
        metavar="FILE",
        help="forward zero rates by rating and year, to value a book of face, coupon, maturity "
        "and LGD under --transitions",
    )
    add(
        "--lgd-link",
        type=str.lower,
        choices=["frye-jacobs"],
        help="let LGD rise with the default rate",
    )


def losses_in_words(book: Portfolio, lgd_link: str | None) -> dict[str, str]:
    """What makes the book gain or lose, for the report's list of inputs."""
    if isinstance(book, MigrationPortfolio):
        states = book.losses.shape[1]
        return {"Losses": f"rating migration over {states} states, from the unchanged rating"}
    lgd = "beta-distributed" if book.lgd_std.any() else "fixed"
    if lgd_link is not None:
        rises = "rises with the default rate (Frye-Jacobs)"
        lgd = f"{lgd}, with a mean that {rises}" if book.lgd_std.any() else rises
    shorts = {"Losses": "defaults, net of short positions"} if book._has_shorts() else {}
    return shorts | {"LGD": lgd}
