"""Finds an inversion that is fine enough for a question about the outcomes around VaR.

VaR takes its atoms out of the transform, and a question cannot. So the inversion of VaR will do
only where the density is smooth or a lattice is whole. Otherwise the contour grows until the answer
settles.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._inversion.engine import Engine
from .._inversion.functions import (
    TestFunctions,
    blurred_functions,
    roughness,
    sharp_functions,
)
from .._inversion.inversion import Inversion
from .._inversion.quantile import estimate
from .._inversion.refine import MOST_GAIN, Option
from .._inversion.requests import MOST_POINTS, Setting, request_for
from .._models.protocol import PortfolioTransform
from .allocation import CHEAP_WORK, LATTICE_WORK, SAMPLED_SMOOTH, SMALL_BOOK, SMOOTH

Answer = TypeVar("Answer")

# An answer is promised to this many times the tolerance of VaR. A derivative loses about a digit.
TOLERANCES = 10.0
# The most work for one contour of a question, unless VaR itself took a good part of that.
MOST_WORK = LATTICE_WORK


class View(NamedTuple):
    """An inversion, VaR as it has it, and whether the density is smooth there."""

    inversion: Inversion
    loss: float
    is_smooth: bool

    def functions(self) -> TestFunctions:
        """The step and the peak at VaR, blurred only as far as they must be."""
        if self.is_smooth or self.inversion.request.complete:
            return sharp_functions(self.inversion, self.loss)
        return blurred_functions(self.inversion, self.loss, np.inf)


def settled(
    engine: Engine,
    tail: float,
    answer: Callable[[View], Answer],
    distance: Callable[[Answer, Answer], float],
) -> tuple[Answer, float]:
    """The answer on the finest view, and its `distance` from the one before if that is too far."""
    found, first, _ = engine.answer(tail)
    most_work = max(MOST_WORK, MOST_GAIN * engine.invert(first).work)
    answers: list[Answer] = []
    gap = np.inf

    def judge(setting: Setting, inversion: Inversion) -> Iterator[Option]:
        nonlocal found, gap
        own = estimate(engine.transform, inversion, tail)
        if own is not None and own.error < found.error:
            found = own
        view = View(inversion, found.value_at_risk, is_smooth(inversion, found.value_at_risk))
        answers[:] = [*answers[-1:], answer(view)]
        if view.is_smooth or inversion.request.complete:
            gap = 0.0
        elif len(answers) > 1:
            gap = distance(*answers)
        if gap <= TOLERANCES * engine.tol:
            gap = 0.0
        elif setting.points < MOST_POINTS:
            finer = setting._replace(points=min(int(MOST_GAIN) * setting.points, MOST_POINTS))
            if inversion.request.unit:
                yield from affordable(engine, setting._replace(points=MOST_POINTS), CHEAP_WORK)
            yield from affordable(engine, finer, most_work)

    engine.refine([Option(first)], judge)
    return answers[-1], gap


def affordable(engine: Engine, setting: Setting, most_work: float) -> Iterator[Option]:
    """A setting, if a pass of its adjoint takes no more than `most_work`."""
    transform = cast("PortfolioTransform", engine.transform)
    if transform.plan(request_for(transform, setting, engine.tol)).contribution_cost <= most_work:
        yield Option(setting, most_work)


def is_smooth(inversion: Inversion, loss: float) -> bool:
    """Whether the window resolves the density at a loss."""
    if inversion.request.complete or loss == 0:
        return False
    return roughness(inversion, loss) <= (SAMPLED_SMOOTH if inversion.sampled else SMOOTH)


def is_on_outcome(engine: Engine, tail: float) -> bool:
    """Whether VaR is one set of defaults, or zero, so that it moves only by jumps."""
    transform, found = cast("PortfolioTransform", engine.transform), engine.answer(tail).estimate
    support = transform.support
    has_fixed_losses = support.least > 0 or support.unit > 0
    is_small = has_fixed_losses and transform.obligor_count <= SMALL_BOOK
    is_exact = found.error == 0 and not engine.invert(engine.answer(tail).setting).request.unit
    return is_small or is_exact or found.value_at_risk == 0


def unsettled_warning(what: str, gap: float, tol: float) -> str | None:
    """What to warn of, given the second result of `settled`."""
    if not gap:
        return None
    how = "no finer contour could check it" if gap == np.inf else f"it is off by up to {gap:.2g}"
    return f"{what} misses the accuracy {TOLERANCES * tol:g} within the cap on work: {how}"
