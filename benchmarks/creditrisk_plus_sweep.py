"""Check CreditRisk+ on seeded books of many kinds against an FFT on a fine lattice.

The exit status is 1 on a silent miss.
"""

import argparse
import sys

import numpy as np
from common import creditrisk_books

# The levels at which each book is checked.
LEVELS_PER_BOOK = 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=180, help="default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--tol", type=float, default=1e-4, help="default: %(default)s")
    options = parser.parse_args()

    outcomes, gaps = [], []
    for seed in range(options.first, options.first + options.books):
        levels = np.random.default_rng(seed).choice(creditrisk_books.LEVELS, LEVELS_PER_BOOK, False)
        for level in levels.tolist():
            outcome, gap = creditrisk_books.check(seed, level, options.tol)
            if outcome.missed or outcome.warned or not outcome.covered or gap > options.tol:
                print(f"{outcome}  contributions off {gap:.1e}", flush=True)
            outcomes.append(outcome)
            gaps.append(gap)

    silent = sum(each.silent_miss for each in outcomes)
    seconds = [each.seconds for each in outcomes]
    print(
        f"{len(outcomes)} queries: {silent} silent misses, "
        f"{sum(each.warned for each in outcomes)} warned, "
        f"{sum(each.covered for each in outcomes)} within their stated error"
    )
    print(f"largest error of VaR or ES: {max(max(each.errors) for each in outcomes):.1e}")
    print(f"largest error of a contribution, as a share of the total: {max(gaps):.1e}")
    print(f"seconds: median {np.median(seconds):.3f}, slowest {max(seconds):.2f}")
    return int(silent > 0)


if __name__ == "__main__":
    sys.exit(main())
