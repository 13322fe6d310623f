"""Write a synthetic bond book, transition matrix and forward curves: none is any agency's.

Run it as ``python examples/make_bonds.py [FOLDER]``. The files go to examples/migration/.
"""

import csv
import sys
from pathlib import Path

import numpy as np

SEED = 1997
BONDS = 120
MEDIAN_FACE = 3_000_000
FACE_LOG_STD = 0.8
YEARS = 9  # of the curves; the longest bond runs one year more
# For each rating: its share of the bonds, its PD, and its spread over the riskless rate.
RATINGS = {
    "AAA": (0.04, 0.0001, 0.002),
    "AA": (0.10, 0.0002, 0.004),
    "A": (0.26, 0.0006, 0.008),
    "BBB": (0.34, 0.002, 0.015),
    "BB": (0.15, 0.009, 0.03),
    "B": (0.08, 0.04, 0.05),
    "CCC": (0.03, 0.2, 0.11),
}
# The chance of a move by one rating, and how much rarer each further step is.
UPGRADE, DOWNGRADE, DECAY = 0.04, 0.07, 0.12
RISKLESS_RATE, RATE_SLOPE = 0.025, 0.001
LGDS = (0.4, 0.55, 0.75)


def transition_rows() -> list[list[object]]:
    """In percent to two decimals, so that some rows miss 100, as printed matrices do."""
    rows: list[list[object]] = [["from", *RATINGS, "D"]]
    for own, (rating, (_, pd, _)) in enumerate(RATINGS.items()):
        steps = np.arange(len(RATINGS)) - own
        chances = np.where(steps < 0, UPGRADE, DOWNGRADE) * DECAY ** (np.abs(steps) - 1.0)
        chances[own] = 0
        chances[own] = 1 - pd - chances.sum()
        rows.append([rating, *(f"{100 * chance:.2f}" for chance in [*chances, pd])])
    return rows


def curve_rows() -> list[list[object]]:
    """Forward zero rates, as fractions."""
    years = range(1, YEARS + 1)
    rows: list[list[object]] = [["rating", *(f"year_{year}" for year in years)]]
    for rating, (_, _, spread) in RATINGS.items():
        rates = (RISKLESS_RATE + RATE_SLOPE * year + spread for year in years)
        rows.append([rating, *(f"{rate:.4f}" for rate in rates)])
    return rows


def bond_rows() -> list[list[object]]:
    """Bonds that trade near par."""
    rng = np.random.RandomState(SEED)  # unlike Generator, the same stream in every NumPy
    ratings = rng.choice(list(RATINGS), BONDS, p=[share for share, _, _ in RATINGS.values()])
    rows: list[list[object]] = [["id", "rating", "face", "coupon", "maturity", "lgd", "rho"]]
    for row, rating in enumerate(ratings.tolist()):
        face = 1000 * round(rng.lognormal(np.log(MEDIAN_FACE), FACE_LOG_STD) / 1000)
        coupon = RISKLESS_RATE + RATINGS[rating][2] + rng.uniform(0, 0.01)
        maturity, lgd, rho = rng.randint(2, YEARS + 2), rng.choice(LGDS), rng.uniform(0.15, 0.3)
        rows.append([f"B{row + 1:03}", rating, face, f"{coupon:.4f}", maturity, lgd, f"{rho:.2f}"])
    return rows


def write_files(folder: Path) -> None:
    """Write the three files into `folder`."""
    tables = {"bonds": bond_rows(), "transitions": transition_rows(), "curves": curve_rows()}
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    write_files(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("migration"))
