"""The loss distribution of a book, or of a caller's own transform, to a tolerance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _alignment, _options
from .._errors import AccuracyWarning
from .._fields import ReadOnlyArrays
from .._inversion.curve import Curve
from .._inversion.engine import Engine
from .._models.protocol import LossModel, PortfolioModel
from .._portfolio import Portfolio
from .._types import Floats
from .concentration import Concentration, herfindahl
from .contributions import Contributions, contributions_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._present.summary import Summary

# The finest Haar resolution that is handed out: 128 MB of coefficients.
MOST_M = 24


@dataclass(frozen=True)
class Figures(ReadOnlyArrays):
    """One number each for VaR and expected shortfall, or one array each."""

    value_at_risk: Any
    expected_shortfall: Any


class LossDistribution:
    """The result of `loss_distribution` or `from_mgf`. Each figure is computed when asked for.

    Methods that take a level or a loss take an array too, and return a float for a scalar.
    """

    __module__ = "haarloss"
    __slots__ = ("_certain", "_curve", "_engine", "_recipe", "_source", "_tol")

    def __init__(self, source: LossModel, recipe: tuple[Callable[..., Any], Any]) -> None:
        """Not for callers: use `loss_distribution` or `from_mgf`."""
        self._source, self._tol, self._recipe = source, source.tol, recipe
        transform, self._certain = source.transform, source.certain_loss
        self._engine = None if transform is None else Engine(transform, source.tol)
        self._curve = None if self._engine is None else Curve(self._engine)

    @property
    def portfolio(self) -> Portfolio | None:
        """The book; None after `from_mgf`."""
        return getattr(self._source, "portfolio", None)

    @property
    def tol(self) -> float:
        """The relative error allowed in VaR and expected shortfall."""
        return self._tol

    @property
    def maximum_loss(self) -> float:
        """The loss if every row defaults with its greatest LGD; `upper` after `from_mgf`."""
        return self._source.maximum_loss

    def value_at_risk(self, level: ArrayLike) -> Any:
        """The least loss x with P(L <= x) >= level."""
        return self._by_level(level, lambda each: self._figures(each).value_at_risk)

    def expected_shortfall(self, level: ArrayLike) -> Any:
        """VaR + E[(L - VaR)+] / (1 - level): the mean of the worst 1 - level of outcomes."""
        return self._by_level(level, lambda each: self._figures(each).expected_shortfall, 1)

    def economic_capital(self, level: ArrayLike) -> Any:
        """VaR less the expected loss."""
        return self._by_level(level, lambda each: self._figures(each).value_at_risk) - self.mean()

    def error(self, level: ArrayLike) -> Figures:
        """Estimated absolute errors, as `.value_at_risk` and `.expected_shortfall`."""
        levels = _options.levels(level)
        errors = np.array([self._errors(each) for each in levels.ravel().tolist()]).reshape(-1, 2)
        return Figures(_options.like(errors[:, 0], levels), _options.like(errors[:, 1], levels))

    def cdf(self, x: ArrayLike) -> Any:
        """P(L <= x)."""
        return 1 - self._survival(x)

    def sf(self, x: ArrayLike) -> Any:
        """P(L > x)."""
        return self._survival(x)

    def mean(self) -> float:
        """The expected loss."""
        return self._source.mean

    def std(self) -> float:
        """The standard deviation of the loss."""
        _warn(self._std_shortfall(), 3)
        return self._source.std.value

    def haar_coefficients(self, m: int) -> Floats:
        """The 2^m coefficients of the CDF of loss / maximum loss on the Haar scaling functions.

        Each is the CDF's average over its bin, times 2^(-m/2).
        """
        bins = 2 ** _options.whole("m", m, 0, MOST_M)
        edges = np.linspace(0, self._source.haar_scale or 1.0, bins + 1)
        averages = 1 - self._layers(edges[:-1], edges[1:]) / np.diff(edges)
        return np.asarray(np.maximum.accumulate(np.clip(averages, 0, 1)) / np.sqrt(bins))

    def tranche_loss(self, attach: ArrayLike, detach: ArrayLike) -> Any:
        """E[min(max(L - attach, 0), detach - attach)], all in the units of the loss."""
        given = _alignment.operands({"attach": attach, "detach": detach})
        low, high = np.broadcast_arrays(
            _options.losses("attach", given["attach"]), _options.losses("detach", given["detach"])
        )
        wrong = np.flatnonzero((low > high) | np.isinf(low))
        if wrong.size:
            raise ValueError(
                "attach must be finite and at most detach: "
                f"they are {low.flat[wrong[0]]} and {high.flat[wrong[0]]}"
            )
        return _options.like(self._layers(low.ravel(), high.ravel()), low)

    def contributions(self, level: ArrayLike) -> Contributions:
        """Each row's Euler share of expected loss, standard deviation, VaR and ES."""
        model, levels = self._model("contributions"), _options.levels(level)
        shares, misses = contributions_at(model, self._engine, levels)
        totals = [self._shortfall(each) for each in levels.ravel().tolist()]
        for text in [*totals, self._std_shortfall(), *misses]:
            _warn(text, 3)
        return shares

    def concentration(self, level: ArrayLike) -> Concentration:
        """The asymptotic VaR, the granularity adjustment, and the HHI of exposure."""
        model, levels = self._model("concentration"), _options.levels(level)
        own = self._by_level(levels, lambda each: self._figures(each).value_at_risk)
        values = []
        for each in levels.ravel().tolist():
            value, error = model.asymptotic_value_at_risk(each)
            _warn(self._missed(f"the asymptotic VaR at level {each}", value, error), 3)
            values.append(value)
        asymptotic, hhi = _options.like(np.array(values), levels), herfindahl(model.portfolio)
        given = _options.like(levels, levels)
        return Concentration(given, asymptotic, own - asymptotic, hhi, hhi and 1 / hhi)

    def summary(self, levels: ArrayLike = (0.99, 0.999, 0.9999)) -> "Summary":
        """A table of the figures at `levels` that prints well in a terminal and a notebook."""
        from .._present.summary import summarise

        return summarise(self, levels)

    def plot(self, ax: "Axes | None" = None, *, level: float = 0.999) -> "Axes":
        """Draw the tail on a log scale, with the figures at `level` marked. Needs matplotlib."""
        from .._present.plot import plot_tail

        return plot_tail(self, ax, level)

    def __repr__(self) -> str:
        book = self.portfolio
        what = "a transform" if book is None else f"{len(book):,} row{'s' * (len(book) != 1)}"
        return f"<LossDistribution of {what}: mean {self.mean():,.10g}, tol {self._tol:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe

    def _figures(self, level: float) -> Figures:
        if self._engine is None:
            return Figures(self._certain, self._certain)
        found = self._engine.answer(1 - float(level)).estimate
        return Figures(self._certain + found.value_at_risk, self._certain + found.shortfall)

    def _errors(self, level: float) -> tuple[float, float]:
        if self._engine is None:
            return 0.0, 0.0
        tail = 1 - float(level)
        found, bias = self._engine.answer(tail).estimate, self._engine.source(tail).transform.bias
        return (
            found.error + bias * found.value_at_risk,
            found.shortfall_error + bias * found.shortfall,
        )

    def _shortfall(self, level: float, only: int | None = None) -> str | None:
        """What to warn of at this level, if anything: of VaR (0), of ES (1), or of both."""
        figures, errors = self._figures(level), self._errors(level)
        texts = [
            self._missed(f"VaR at level {level}", figures.value_at_risk, errors[0]),
            self._missed(f"ES at level {level}", figures.expected_shortfall, errors[1]),
        ]
        tail = 1 - float(level)
        if texts[0] and self._engine and self._engine.answer(tail).estimate.is_tied(tail):
            texts[0] += ", because the CDF is flat at this level, as when a giant has PD 1 - level"
        return "; ".join(filter(None, texts if only is None else [texts[only]])) or None

    def _std_shortfall(self) -> str | None:
        return self._missed("the standard deviation", *self._source.std)

    def _missed(self, what: str, value: float, error: float) -> str | None:
        if error <= self._tol * value:
            return None
        relative = f" ({error / value:.2g} relative)" if value else ""
        return (
            f"{what} misses the tolerance {self._tol:g} within the cap on work: "
            f"it is {value:.10g} with an error of up to {error:.3g}{relative}"
        )

    def _by_level(self, level: ArrayLike, figure: Callable[[float], float], only: int = 0) -> Any:
        levels, values = _options.levels(level), []
        for each in levels.ravel().tolist():
            values.append(figure(each))
            _warn(self._shortfall(each, only), 4)
        return _options.like(np.array(values), levels)

    def _survival(self, x: ArrayLike) -> Any:
        given = _options.losses("x", x)
        losses = self._uncertain(given.ravel())
        if self._curve is None:
            return _options.like((losses < 0).astype(np.float64), given)
        values, missed = self._curve.survival(losses)
        self._warn_of_probability(missed)
        return _options.like(values, given)

    def _layers(self, low: Floats, high: Floats) -> Floats:
        low, high = low - self._certain, high - self._certain
        if self._curve is None:
            return np.minimum(high, 0) - np.minimum(low, 0)
        values, missed = self._curve.layers(low, high)
        self._warn_of_probability(missed)
        return values

    def _uncertain(self, losses: Floats) -> Floats:
        """Losses less the certain one, nudged so that its rounding cannot drop one off an atom."""
        return losses - self._certain + 4 * float(np.spacing(self._certain)) * (self._certain > 0)

    def _warn_of_probability(self, error: float) -> None:
        if error:
            _warn(
                f"a probability misses the tolerance {self._tol:g} within the cap on work: "
                f"its error is up to {error:.3g}",
                5,
            )

    def _model(self, member: str) -> PortfolioModel:
        if self.portfolio is None:
            raise TypeError(f"{member} needs a portfolio, and this distribution came from from_mgf")
        return cast("PortfolioModel", self._source)


def _warn(text: str | None, depth: int) -> None:
    if text:
        warnings.warn(text, AccuracyWarning, stacklevel=depth)
