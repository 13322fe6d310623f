"""The reverse stress test: the mean of each factor Y over the worst outcomes.

    (E[Y; L > VaR] + (tail - P(L > VaR)) E[Y | L = VaR]) / tail

The second term takes as much of an atom at VaR as expected shortfall does.
"""

from typing import Any

import numpy as np

from .._inversion.engine import Engine
from .._models.questions import FactorQuestions
from .._types import Floats
from .settling import View, settled, unsettled_warning


def scenario_at(
    questions: FactorQuestions, engine: Engine | None, level: float
) -> tuple[float | dict[Any, float], str | None]:
    """The factors' means, and what to warn of."""
    if engine is None:
        return questions.scenario(None), None
    tail = 1 - level
    source = engine.source(tail)

    def means(view: View) -> Floats:
        functions = view.functions()
        above, density = functions.expectations(view.inversion)
        sums = questions.factor_means(source.plan(view.inversion.request), functions)
        return np.asarray((sums[:, 0] + (tail - above) * sums[:, 1] / (density or 1.0)) / tail)

    found, gap = settled(source, tail, means, lambda old, new: float(np.abs(new - old).max()))
    warning = unsettled_warning(f"the scenario at level {level}", gap, engine.tol)
    return questions.scenario(found), warning
