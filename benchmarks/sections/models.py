"""Beta LGD, the t copula and sectors."""

import peers
import workloads
from common import books


def models(report, options):
    """The other models against compiled Monte Carlo, and sectors at two sizes."""
    title = f"Other models against compiled Monte Carlo, {peers.SCENARIOS:,} scenarios"
    report.heading(title, "haarloss", "simulation", "faster")
    for name in books.OTHER_MODELS:
        ours, theirs = workloads.measure_reference(name), workloads.measure_monte_carlo(name)
        report.faster(name, ours, theirs, 1)
    report.note("the simulation's error is one standard error")

    report.heading("Ten sectors: 100,000 names against 1,000", "100,000", "1,000", "slower")
    model = books.reference_options("ten_sectors")
    for seed in range(3):
        jobs = (
            (workloads.resampled_sectors(names), model | {"seed": seed})
            for names in (1_000, 100_000)
        )
        small, large = workloads.measure_in_turn(*jobs)
        report.slower(f"seed {seed}", large, small, 3)
