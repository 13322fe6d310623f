"""From parsed flags to the model that `risk` and `batch` run."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._batch import Job
from .._reading import read_factor_correlation
from .console import usage_errors
from .options import levels, reading


def checked_job(arguments: Namespace, *, threads: int) -> Job:
    """What to do with a book. This reads the file of factor correlations, if there is one."""
    model = {"tol": arguments.tol, "dof": arguments.dof, "seed": arguments.seed, "workers": threads}
    checked = Job(levels(arguments), reading(arguments), model)
    with usage_errors():
        checked.check()
    correlation = _factor_correlation(arguments.factor_correlation)
    return replace(
        checked,
        reading={**checked.reading, "sectors_wanted": correlation is not None},
        model=model | {"factor_correlation": correlation},
    )


def _factor_correlation(given: float | str | None) -> Any:
    if not isinstance(given, str):
        return given
    labels, matrix = read_factor_correlation(given)
    if labels is None:
        return matrix
    rows = (dict(zip(labels, row, strict=True)) for row in matrix.tolist())
    return dict(zip(labels, rows, strict=True))
