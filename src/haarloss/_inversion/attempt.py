"""One inversion: the tail of a loss on [0, reach], with its error at every point.

Known atoms are taken out of the transform and put back exactly. Only the rest is windowed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from .._kernels import scan
from .._memo import lazy
from .._types import Floats
from .protocol import LossTransform, Measure, Request, TransformValues
from .synthesis import Synthesis, atom_transform, window

# At an atom, a window of half the width differs by 0.2 of its mass, and the error is 0.5 of it.
# Among many small atoms both are random, and the difference may be low by chance.
WINDOW_SAFETY = 5.0
# That difference swings through zero, so its largest value over this many of the shortest
# wavelengths either side is taken.
SWING = 7.0
# Quadrature errors are smooth in the loss, so they are read off at most this many points.
CHECK_POINTS = 2**12
# The sources of error, each with a remedy of its own: more points, more nodes, more precision.
WINDOW, RULE, FLOOR = range(3)


@dataclass(frozen=True)
class Checked:
    """The quadrature's error in the tail and in the stop-loss, on a grid of its own."""

    losses: Floats
    survival: Floats
    stop_loss: Floats


class Attempt:
    """`rest[j]` is the mass above `losses[j]` outside the known atoms; `errors[source, j]`."""

    def __init__(
        self, transform: LossTransform, request: Request, spectrum: TransformValues, work: float
    ) -> None:
        self.request, self.spectrum, self.work = request, spectrum, work
        contour, law, atoms = request.contour, spectrum.law, spectrum.atoms
        order = np.argsort(atoms.losses, kind="stable")
        self.atom_losses = atoms.losses[order]
        # Sums from the top keep the digits of a small tail.
        self._atom_tail = _sums_from(atoms.masses[order])
        self._atom_moment = _sums_from((atoms.masses * atoms.losses)[order])
        mass, mean = law.mass - self._atom_tail[0], law.mean - self._atom_moment[0]
        values = law.values - atom_transform(atoms, contour)
        self._synthesis = table = Synthesis(request, _table_size(request))
        self.losses = table.losses
        self.errors = np.zeros((3, table.count))
        faded = values if request.complete else values * window(contour.points)
        self._rest = Measure(faded, mass, mean)
        self.rest = table.survival(self._rest)[0]
        if not request.complete:
            half = contour.points // 2
            difference = faded[0].copy()
            difference[:half] -= values[0, :half] * window(half)
            self._set_window_errors(np.abs(table.cumulative(difference)))
        self._aliased = np.exp(-contour.damping * contour.period) * (
            contour.period < transform.support.upper
        )
        noise = 2 * law.mass[0] + abs(law.values[0, 0]) * table.growth / 2
        noise = transform.rounding * noise + 2 * request.negligible
        self.errors[FLOOR] = noise + self._aliased * abs(self.rest[-1])
        self._checked = _check(request, spectrum)
        if self._checked is not None:
            self.errors[RULE] = np.interp(self.losses, self._checked.losses, self._checked.survival)
        if spectrum.mean_error:
            self.errors[RULE] += spectrum.mean_error * np.abs(
                self.rest + self.atom_tail(self.losses)
            )
        # Below the least loss, the rest is all still to come.
        bare = max(1, int(np.searchsorted(self.losses, transform.support.least * (1 - 1e-9))))
        if request.unit and not request.complete:
            bare = 1
        self.rest[:bare], self.errors[WINDOW, :bare] = mass[0], 0

    @property
    def size(self) -> int:
        """About the count of numbers that this object keeps."""
        return 8 * len(self.losses) + 6 * self.request.contour.points + 8 * len(self.atom_losses)

    @property
    def positive(self) -> float:
        """P(L > 0)."""
        return float(self._rest.mass[0] + self._atom_tail[1])

    def atom_tail(self, losses: Floats) -> Floats:
        """The mass of the known atoms above each loss."""
        return self._atom_tail[np.searchsorted(self.atom_losses, losses, "right")]

    def atom_steps(self) -> tuple[Floats, Floats, Floats]:
        """The known atoms on the table, and the mass of atoms from each on and above each."""
        count = np.searchsorted(self.atom_losses, self.losses[-1])
        return self.atom_losses[:count], self._atom_tail[:count], self._atom_tail[1 : count + 1]

    def stop_loss(self, losses: Floats) -> Floats:
        """E[(L - loss)+]."""
        above = np.searchsorted(self.atom_losses, losses, "right")
        known = self._atom_moment[above] - losses * self._atom_tail[above]
        unit, table = self.request.unit, self._rest_stop_loss
        if not unit:
            return known + _cubic(table, losses / self._synthesis.spacing)
        cell, part = np.divmod(losses / unit, 1)
        ends = _cubic(table, np.array([cell, cell + 1]) * (unit / self._synthesis.spacing))
        return np.asarray(known + (1 - part) * ends[0] + part * ends[1])

    def stop_loss_errors(self, loss: float, stop_loss: float, tail_errors: Floats) -> Floats:
        """The error of the stop-loss near one loss, by source, given that of the tail there."""
        errors = tail_errors.copy()
        errors[WINDOW] *= 3 / self.request.contour.bandwidth
        errors[FLOOR] = errors[FLOOR] * (self.request.range_end + self._rest.mean[0])
        errors[FLOOR] += self._aliased * stop_loss
        if self._checked is not None:
            errors[RULE] = np.interp(loss, self._checked.losses, self._checked.stop_loss)
        errors[RULE] += self.spectrum.mean_error * (stop_loss + loss * self.request.tail)
        return errors

    @lazy
    def _rest_stop_loss(self) -> Floats:
        return np.asarray(self._synthesis.stop_loss(self._rest)[0])

    def _set_window_errors(self, difference: Floats) -> None:
        contour, spacing = self.request.contour, self._synthesis.spacing
        wavelength = contour.period / contour.points / spacing
        errors = WINDOW_SAFETY * self.spectrum.rebound * _widen(difference, SWING * wavelength)
        steps = np.diff(self.rest)
        if spacing != self.request.unit:
            # Linear interpolation misses by an eighth of the second difference.
            errors[1:-1] += _widen(np.abs(np.diff(steps)), 1) / 6
        errors[:-1] += _widen(np.abs(steps), wavelength) * (
            self.spectrum.truncation_error / spacing
        )
        self.errors[WINDOW] = errors


def _table_size(request: Request) -> int:
    """Enough grid points to interpolate linearly within a tenth of the precision."""
    if request.complete:
        return request.cells
    smooth = 8 / np.sqrt(request.precision) * request.contour.period / request.range_end
    size = fft.next_fast_len(int(max(4 * request.contour.points, min(smooth, 2**16))), real=True)
    return request.cells if request.unit and request.cells < 1.5 * size else size


def _check(request: Request, spectrum: TransformValues) -> Checked | None:
    check = spectrum.check
    if check is None:
        return None
    checks = check.differences
    points = min(request.contour.points, CHECK_POINTS)
    whole = request.complete and points == request.contour.points
    if not check.sampled and not whole:
        # A rule with twice the step resolves half the bandwidth.
        points = min(request.contour.points // 2, CHECK_POINTS)
    fade = 1.0 if whole else window(points)
    short = replace(request, contour=replace(request.contour, points=points))
    table = Synthesis(short, request.cells if whole else fft.next_fast_len(4 * points, real=True))
    law = spectrum.law
    rows = Measure(
        np.vstack([law.values[:, :points], checks.values[:, :points]]) * fade,
        np.concatenate([law.mass, checks.mass]),
        np.concatenate([law.mean, checks.mean]),
    )
    tables = table.survival(rows), table.stop_loss(rows) / request.range_end
    errors = []
    for both in tables:
        scale = np.maximum(_widen(both[0], 0 if whole else 4), 0.1 * request.tail)
        errors.append(check.error(both[1:], scale))
    return Checked(table.losses, errors[0], errors[1] * request.range_end)


def _widen(values: Floats, radius: float) -> Floats:
    """The largest value within `radius` places of each."""
    out = np.empty(len(values))
    scan.running_maximum(np.ascontiguousarray(values), int(np.ceil(radius)), out)
    return out


def _sums_from(values: Floats) -> Floats:
    """The sum from each place to the end, then zero."""
    sums = np.zeros(len(values) + 1)
    sums[:-1] = np.cumsum(values[::-1], dtype=np.longdouble)[::-1]
    return sums


def _cubic(table: Floats, places: Floats) -> Floats:
    """Four-point Lagrange interpolation."""
    base = np.clip(places.astype(np.intp), 1, len(table) - 3)
    x = places - base
    outer = x * (x - 1) / 6 * ((x + 1) * table[base + 2] - (x - 2) * table[base - 1])
    inner = (x + 1) * (x - 2) / 2 * ((x - 1) * table[base] - x * table[base + 1])
    return np.asarray(outer + inner)
