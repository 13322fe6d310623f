"""The flags of short positions, rating migration and the LGD link."""

import argparse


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
