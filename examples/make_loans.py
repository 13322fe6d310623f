"""Write examples/loans.csv: a synthetic corporate book in which a few names are large.

Beside it goes loans_later.csv, the same book a quarter on.

Run it as ``python examples/make_loans.py [OUT.csv]``.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import haarloss as hl

SEED = 2011
NAMES = 400
MEDIAN_EXPOSURE = 2_000_000
EXPOSURE_LOG_STD = 1.4  # the ten largest names then hold about a fifth of the book
# PD of each grade, and the share of names in it.
GRADES = {0.0005: 0.08, 0.001: 0.14, 0.0025: 0.24, 0.006: 0.24, 0.015: 0.17, 0.04: 0.1, 0.12: 0.03}
# LGD of secured, senior unsecured and subordinated loans, and the share of names with it.
SENIORITIES = {0.25: 0.3, 0.45: 0.6, 0.75: 0.1}


def write_loans(path: Path) -> None:
    """Draw the book and write it to `path`."""
    rng = np.random.RandomState(SEED)  # unlike Generator, the same stream in every NumPy
    exposure = rng.lognormal(np.log(MEDIAN_EXPOSURE), EXPOSURE_LOG_STD, NAMES)
    pd = rng.choice(list(GRADES), NAMES, p=list(GRADES.values()))
    lgd = rng.choice(list(SENIORITIES), NAMES, p=list(SENIORITIES.values()))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "exposure", "pd", "lgd", "rho"])
        for row in range(NAMES):
            rho = hl.basel.correlation(pd[row])
            writer.writerow(
                [f"C{row + 1:03}", round(exposure[row]), pd[row], lgd[row], f"{rho:.4f}"]
            )


def write_later(earlier: Path, path: Path) -> None:
    """Some loans are repaid and some are new. The others amortise, and a few change grade."""
    rng = np.random.RandomState(SEED + 1)
    book, grades = hl.read_portfolio(earlier), list(GRADES)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", "exposure", "pd", "lgd", "rho"])
        for row in range(NAMES):
            name, exposure = f"C{row + 1:03}", book.exposure[row] * rng.uniform(0.92, 1.02)
            grade = grades.index(book.pd[row]) + rng.choice([-1, 0, 1], p=[0.05, 0.8, 0.15])
            lgd = 0.45 if rng.uniform() < 0.05 else book.lgd[row]
            if rng.uniform() < 0.06:
                name = f"C{NAMES + row + 1:03}"
                exposure = rng.lognormal(np.log(1.5 * MEDIAN_EXPOSURE), EXPOSURE_LOG_STD)
            pd = grades[np.clip(grade, 0, len(grades) - 1)]
            writer.writerow([name, round(exposure), pd, lgd, f"{hl.basel.correlation(pd):.4f}"])


if __name__ == "__main__":
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("loans.csv")
    write_loans(out)
    write_later(out, out.with_stem(f"{out.stem}_later"))
