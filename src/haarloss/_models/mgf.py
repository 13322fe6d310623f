"""A caller's own Laplace transform, as the inversion queries it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._inversion.inversion import Inversion
from .._inversion.protocol import Atoms, Measure, Request, Support, TransformValues
from .._inversion.requests import MOST_CELLS, Setting, request_for
from .._types import Complexes
from .protocol import Estimated

# Moments are Cauchy integrals on the circle |s| = 1 / upper, where term k is below 1 / k!.
CIRCLE_POINTS = 32
# A transform may miss M(0) = 1, or the bounds that any transform obeys, by this much.
SLACK = 1e-6
# Nothing is known of revivals, so the contour is long from the start: long enough that a comb
# which it cannot see is finer than the tolerance, or as long as a call can reasonably take.
POINTS_TIMES_TOL, FEWEST_POINTS, MOST_FIRST_POINTS = 3.0, 2**10, 2**18
# The nanoseconds charged for one value, and the values asked for in one call.
VALUE_WORK, CALL_POINTS = 1000.0, 2**14
# P(L = 0) is the limit of M at these real s times upper, if it has settled between them.
FAR_OUT = np.array([1e40, 1e60])
# More mass than this beyond `upper` is an error. For less, the range doubles at most so often.
MOST_BEYOND, MOST_DOUBLINGS, CHECK_POINTS = 1e-7, 3, 2**13
# Besides round numbers, `upper` over each whole number up to this is tried as a lattice's unit.
MOST_PARTS = 4096
# A unit must bring M this near to 1 after so many turns. Losses are then within 1e-8 units of it.
LATTICE_CHECKS = ((1, 1e-12), (997, 1e-9))


class MgfTransform:
    """Checks `mgf`, and finds its moments, its mass at zero and its lattice, if it has one."""

    least = unit = bias = 0.0
    rounding = 2e-15

    def __init__(self, mgf: Callable[[Complexes], ArrayLike], upper: float, tol: float) -> None:
        self._mgf, self.upper, self.declared = mgf, upper, upper
        points = np.clip(POINTS_TIMES_TOL / tol, FEWEST_POINTS, MOST_FIRST_POINTS)
        self._first_points = 2 ** int(np.ceil(np.log2(points)))
        circle: Complexes = np.exp(2j * np.pi * (np.arange(CIRCLE_POINTS) + 0.5) / CIRCLE_POINTS)
        values = self.values(np.asarray(circle / upper, np.complex128))
        mass, first, second = ((values * (-circle) ** -k).mean().real for k in range(3))
        if abs(mass - 1) > SLACK:
            raise ValueError(
                "mgf must be 1 at s = 0, for a loss in [0, upper]; "
                f"near there it averages {mass:.9g}"
            )
        if not -SLACK <= first <= 1 + SLACK or 2 * second > first + SLACK:
            root = np.sqrt(abs(2 * second)) * upper
            raise ValueError(
                "mgf must be E[exp(-sL)] for a loss in [0, upper]: its mean is "
                f"{first * upper:.9g} and its root mean square {root:.9g}, with upper {upper:.9g}"
            )
        self.mean = float(np.clip(first, 0, 1)) * upper
        self.std = float(np.sqrt(max(2 * second - first**2, 0))) * upper
        self.zero = self._mass_at_zero()
        self._cover_the_tail(tol)
        self.least = self.unit = self._lattice_unit()

    @property
    def support(self) -> Support:
        return Support(self.upper, self.upper, self.least, self.unit)

    def first_points(self, tail: float) -> int:
        return self._first_points

    def values(self, s: Complexes) -> Complexes:
        """The caller's function, checked for shape and finiteness."""
        values = np.asarray(self._mgf(s.copy()), dtype=np.complex128)
        if values.shape != s.shape:
            raise ValueError(
                f"mgf must return one value for each s: it gave the shape {values.shape} "
                f"for {s.shape}"
            )
        wrong = ~np.isfinite(values) | ((s.real >= 0) & (np.abs(values) > 1 + SLACK))
        if wrong.any():
            at = int(wrong.argmax())
            raise ValueError(
                f"mgf must be E[exp(-sL)] for a loss in [0, upper]: at s = {s[at]:.6g} "
                f"it gave {values[at]:.6g}"
            )
        return values

    def guess(self, tail: float) -> float:
        """The quantile of an exponential tail with these moments, or somewhat more."""
        return float(self.mean + self.std * (1 - np.log(tail)))

    def plan(self, request: Request) -> "MgfJob":
        """There is nothing to plan."""
        return MgfJob(self, request)

    def _cover_the_tail(self, tol: float) -> None:
        """Refuse mass beyond `upper`, or if there is only a trace, make room for it."""
        for _ in range(MOST_DOUBLINGS):
            request = request_for(self, Setting(0, CHECK_POINTS, 0, tol, MOST_BEYOND), tol)
            attempt = Inversion(self, request, self.plan(request).evaluate(), 0.0)
            beyond = float(attempt.rest[-1] - attempt.errors[:, -1].sum())
            if beyond > MOST_BEYOND:
                raise ValueError(
                    f"upper must bound the loss: {self.declared:.9g} is exceeded with a "
                    f"probability of about {beyond:.2g}"
                )
            if beyond <= 0:
                return
            self.upper *= 2

    def _lattice_unit(self) -> float:
        """The largest likely unit u with M(2 pi i / u) = 1, or zero."""
        decade = np.floor(np.log10(self.upper)) - np.arange(7)
        round_units = np.outer(10**decade, [1, 2, 2.5, 5]).ravel()
        parts = self.declared / np.arange(1, MOST_PARTS + 1)
        units = np.r_[round_units, parts, self.mean / max(1 - self.zero, SLACK**2)]
        # No unit exceeds the mean of the positive losses, and any that does passes for tiny ones.
        units = units[(units <= units[-1] * (1 + SLACK)) & (units * MOST_CELLS > self.upper)]
        for turns, slack in LATTICE_CHECKS:
            if not units.size:
                break
            try:
                with np.errstate(all="ignore"):
                    values = np.asarray(self._mgf(2j * np.pi * turns / units), np.complex128)
            except (ArithmeticError, ValueError):
                return 0.0
            units = units[np.abs(values.real - 1) <= slack]
        # The first of the largest, because the mean is the least exact of the candidates.
        largest = units[units >= units.max(initial=0) * (1 - SLACK)]
        return float(largest[0]) if largest.size else 0.0

    def _mass_at_zero(self) -> float:
        try:
            with np.errstate(all="ignore"):
                near, far = self.values(FAR_OUT.astype(np.complex128) / self.upper).real
        except (ArithmeticError, ValueError):
            # A formula need not hold so far out. The atom is then found like any other.
            return 0.0
        return float(far) if far > 0 and abs(near - far) <= 1e-12 * far else 0.0


class MgfModel:
    certain_loss = 0.0

    def __init__(self, mgf: Callable[[Complexes], ArrayLike], upper: float, tol: float) -> None:
        self.transform = transform = MgfTransform(mgf, upper, tol)
        self.tol, self.maximum_loss, self.haar_scale = tol, upper, upper
        self.mean, self.std = transform.mean, Estimated(transform.std, 0.0)


@dataclass(frozen=True)
class MgfJob:
    """One request to a caller's transform."""

    transform: MgfTransform
    request: Request

    @property
    def cost(self) -> float:
        """A nominal cost."""
        return VALUE_WORK * self.request.contour.points

    def evaluate(self) -> TransformValues:
        """Call the function, a piece of the contour at a time."""
        transform, s = self.transform, self.request.contour.values
        pieces = np.array_split(s, -(-len(s) // CALL_POINTS))
        values = np.concatenate([transform.values(piece) for piece in pieces])
        law = Measure(values[None], np.ones(1), np.array([transform.mean]))
        return TransformValues(law, Atoms(np.zeros(1), np.array([transform.zero])))
