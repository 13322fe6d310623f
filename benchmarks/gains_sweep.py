"""Check short positions, rating migration and the LGD link on seeded books, against exact answers.

Those are cached under build/. The exit status is 1 on a silent miss or an exception.
"""

import argparse
import functools
import hashlib
import inspect
import json
import multiprocessing
import sys
import traceback

import numpy as np
from common import BUILD, gain_books, sweeping

CACHE = BUILD / "gains_sweep"


@functools.cache
def recipe():
    """A digest of all that draws the books and solves them, so that no answer can be stale."""
    sources = [inspect.getsource(module) for module in (gain_books, gain_books.gain_oracles)]
    return hashlib.sha256("".join([np.__version__, *sources]).encode()).hexdigest()[:12]


def cached_truths(book):
    path = CACHE / f"{book.model}-{book.seed}-{recipe()}"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(gain_books.exact_figures(book)))
        partial.replace(path)
    std, truths = json.loads(path.read_text())
    return std, [sweeping.Truth(*figures) for figures in truths]


def check(options, case):
    """The outcomes on one book, and the traceback if it raised."""
    book = gain_books.random_book(*case)
    std, truths = cached_truths(book)
    wanted = [] if options.fill_cache else [each for each in truths if each.level in options.level]
    try:
        return case[0], gain_books.check_book(book, std, wanted, options.tol), None
    except Exception:
        return case[0], [], f"{book.model} seed {book.seed} raised: {traceback.format_exc(-3)}"


def print_row(model, outcomes):
    seconds = [each.seconds for each in outcomes]
    unwarned = [max(each.errors) / each.tol for each in outcomes if not each.warned]
    print(
        f"{model:<10}{len(outcomes):>8}{sum(each.silent_miss for each in outcomes):>8}"
        f"{sum(each.warned for each in outcomes):>8}{sum(each.covered for each in outcomes):>9}"
        f"{max(unwarned, default=0):>11.2g}{1e3 * np.median(seconds):>11.1f}{max(seconds):>11.2f}"
    )


def main():
    models, levels = list(gain_books.SHAPES), gain_books.LEVELS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100, help="of each model (default: 100)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--model", nargs="+", choices=models, default=models)
    parser.add_argument("--level", nargs="+", type=float, choices=levels, default=levels)
    parser.add_argument("--tol", type=float, help="default: that of loss_distribution")
    parser.add_argument("--verbose", action="store_true", help="print every query")
    parser.add_argument("--fill-cache", action="store_true", help="only compute the exact answers")
    options = parser.parse_args()

    seeds = range(options.first, options.first + options.books)
    cases = [(model, seed) for seed in seeds for model in options.model]
    outcomes, raised = {model: [] for model in options.model}, 0
    with multiprocessing.Pool(options.jobs) as pool:
        for model, found, fault in pool.imap_unordered(functools.partial(check, options), cases):
            outcomes[model] += found
            raised += fault is not None
            for each in found:
                if options.verbose or each.missed or each.warned or not each.covered:
                    print(f"{each}{'  SILENT MISS' * each.silent_miss}", flush=True)
            if fault:
                print(fault, flush=True)

    print(
        f"\n{'model':<10}{'queries':>8}{'silent':>8}{'warned':>8}{'covered':>9}"
        f"{'worst/tol':>11}{'median ms':>11}{'slowest s':>11}"
    )
    for model, found in outcomes.items():
        if found:
            print_row(model, found)
    print(f"{raised} books raised")
    return int(raised > 0 or any(each.silent_miss for found in outcomes.values() for each in found))


if __name__ == "__main__":
    sys.exit(main())
