"""Check VaR and ES on seeded books of 2 to 20 sectors against their exact distribution.

tests/sector_books.py lists the kinds of book and the shapes of their factor correlation. Exact
answers are cached under build/. Times are CPU seconds. The exit status is 1 on an exception, on a
silent miss, or if 2% of the books warn.
"""

import argparse
import collections
import functools
import hashlib
import json
import multiprocessing
import sys
import traceback

import numpy as np
from common import BUILD, sector_books, sweeping
from sweep import print_table

CACHE = BUILD / "sector_sweep"
BOOKS = 300
MAX_WARNED = 0.02


def cached_truth(case):
    """The exact figures, filed under a digest of the question so that none can be stale."""
    book = case.book
    columns = np.array([book.exposure, book.pd, book.rho, book.sector])
    question = repr((case.tree, case.dof, case.level, sector_books.ORACLE_ERROR)).encode()
    path = CACHE / f"{case.seed}-{hashlib.sha256(columns.tobytes() + question).hexdigest()[:12]}"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(sector_books.truth(case)))
        partial.replace(path)
    return sweeping.Truth(*json.loads(path.read_text()))


def selected_seeds(options):
    for seed in options.seed or range(options.first, options.first + options.books):
        case = sector_books.draw(seed)
        if case.kind in options.kind and case.shape in options.shape:
            yield seed


def check(options, seed):
    """The verdict on one book, or the traceback of its exception."""
    case = sector_books.draw(seed)
    truth = cached_truth(case)
    if options.fill_cache:
        return None
    try:
        case = case._replace(tol=options.tol or case.tol)
        return sector_books.check(case, truth, seed=options.sampler_seed)
    except Exception:
        return f"seed {seed} raised: {traceback.format_exc(-2)}"


def run(options, verdicts, raised):
    """Collect the verdicts and the exceptions as they come, and print those that are amiss."""
    seeds = list(selected_seeds(options))
    with multiprocessing.Pool(options.jobs) as pool:
        for found in pool.imap_unordered(functools.partial(check, options), seeds):
            if isinstance(found, str):
                raised.append(found)
                print(found, flush=True)
            elif found is not None:
                verdicts.append(found)
                outcome = found.outcome
                amiss = outcome.warned or outcome.missed or not outcome.covered
                if amiss or options.verbose or options.seed:
                    print(found, flush=True)


def report(verdicts, raised, limit):
    """Print the findings, and return whether the sweep passes."""
    outcomes = [verdict.outcome for verdict in verdicts]
    shapes = {verdict.outcome.seed: verdict.shape for verdict in verdicts}
    routes = {each.outcome.seed: "sampled" if each.sampled else "unsampled" for each in verdicts}
    print_table("factors", outcomes, lambda case: routes[case.seed])
    print_table("kind", outcomes, lambda case: case.kind)
    print_table("shape", outcomes, lambda case: shapes[case.seed])
    print_table("tol", outcomes, lambda case: case.tol)
    slowest = sorted(verdicts, key=lambda verdict: -verdict.outcome.seconds)
    print("\nSlowest:", *slowest[:limit], sep="\n")

    seeds = collections.defaultdict(list)
    for outcome in sorted(outcomes):
        seeds["silent misses"] += [outcome.seed] * outcome.silent_miss
        seeds["warned"] += [outcome.seed] * outcome.warned
        seeds["error larger than claimed"] += [outcome.seed] * (not outcome.covered)
    print(f"\n{len(outcomes) + len(raised)} books\nexceptions: {len(raised)}")
    for label, found in seeds.items():
        print(f"{label}: {len(found)}" + f", seeds {found}" * bool(found))
    few_warned = len(seeds["warned"]) < MAX_WARNED * len(outcomes)
    return few_warned and not raised and not seeds["silent misses"]


def main():
    kinds, shapes = sorted(set(sector_books.KINDS)), sorted(set(sector_books.SHAPES))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--books", type=int, default=BOOKS, help="how many seeds (default: %(default)s)")
    add("--first", type=int, default=0, help="the first seed")
    add("--seed", type=int, nargs="+", help="only these seeds, each printed")
    add("--kind", nargs="+", choices=kinds, default=kinds)
    add("--shape", nargs="+", choices=shapes, default=shapes)
    add("--tol", type=float, help="run every book at this tolerance")
    add("--sampler-seed", type=int, default=0, help="the `seed` of loss_distribution")
    add("--show", type=int, default=10, help="the slowest to list (default: %(default)s)")
    add("--jobs", type=int, help="processes (default: one per CPU)")
    add("--verbose", action="store_true", help="print every book")
    add("--fill-cache", action="store_true", help="only compute the exact answers")
    options = parser.parse_args()
    verdicts, raised = [], []
    try:
        run(options, verdicts, raised)
    except KeyboardInterrupt:
        print("Interrupted. So far:")
        report(verdicts, raised, options.show)
        return 1
    if options.fill_cache:
        return 0
    if not verdicts and not raised:
        parser.error("no book matches these options")
    return 0 if report(verdicts, raised, options.show) else 1


if __name__ == "__main__":
    sys.exit(main())
