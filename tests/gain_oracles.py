"""Plain answers for short positions, rating migration and the LGD link. No code is the package's.

| function | model | accuracy |
|---|---|---|
| `Enumeration` | fixed losses, a million outcomes; two sectors, or the t copula | 1e-8 |
| `convolution` | losses on a lattice; equicorrelated sectors, or the t copula | 1e-8 |
| `Linked` | the link with fixed LGD, in a few classes; two sectors, or the t copula | 1e-6 |
| `simulation` | all | standard errors |
"""

import numpy as np
import oracles
from scipy import fft, optimize
from scipy.special import log_ndtr, ndtr

# Sums of the same losses in another order differ by less than this share of the range of the loss.
SAME_LOSS = 1e-12
# The normal tail beyond this holds 1e-14.
FACTOR_LIMIT = 7.7
# The step of the trapezoid rule over a factor, as a share of the scale on which its integrand
# changes. The rule's error on a normal bump is then 2 exp(-2 pi^2 / share^2), which is 1e-13.
STEP_SHARE = 0.8
# The step in the logarithm of the t copula's scale, as `oracles._scale_rule` takes it.
SCALE_STEP = 0.3


def states(book):
    """Each row's loss in each state, and each borrower's chances of them. Default is the last."""
    first = oracles._borrowers(book)[1]
    if hasattr(book, "losses"):
        return np.array(book.losses), np.array(book.probabilities)[first]
    losses = np.c_[np.zeros(len(book)), book.exposure * book.lgd]
    return losses, np.c_[1 - book.pd, book.pd][first]


def thresholds(chances, dof):
    """The firm value below which a borrower ends in each state or a worse one, but the best."""
    worse = np.cumsum(chances[:, :0:-1], axis=1)[:, ::-1]
    better = np.cumsum(chances[:, :-1], axis=1)
    tail = np.minimum(worse, better)
    return np.where(worse < better, 1, -1) * oracles._thresholds(tail, dof)


def conditional_chances(edges, rho, factor, scale):
    """States x nodes, for one borrower whose thresholds are `edges`."""
    z = (edges[:, None] * scale - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
    upper = np.vstack([np.full(z.shape[1], np.inf), z])
    lower = np.vstack([z, np.full(z.shape[1], -np.inf)])
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def factor_line(rho, refine=1.0):
    """Nodes and weights of a normal factor on which borrowers with these correlations load.

    A firm value carries a Fisher information of rho / (1 - rho) about the factor, and its state
    no more. One more is the factor's own density.
    """
    step = STEP_SHARE / np.sqrt(1 + (rho / (1 - rho)).sum()) / refine
    line = step * np.arange(-int(FACTOR_LIMIT / step), int(FACTOR_LIMIT / step) + 1)
    return line, step * oracles._normal_density(line)


def side_nodes(book, factor_correlation, dof, refine):
    """All that is systematic besides one common factor y, on which every borrower loads.

    Borrower n's factor is `slope` y + `shifts`[n, node]. Two sectors are the common factor plus and
    minus a second one.
    """
    first = oracles._borrowers(book)[1]
    slope, shifts, weights = 1.0, np.zeros((len(first), 1)), np.ones(1)
    if book.weights is not None:
        raise ValueError("this oracle takes sectors, not weights")
    if book.sector is not None:
        one, _ = np.unique(book.sector)
        slope, spread = np.sqrt((1 + np.array([1, -1]) * factor_correlation) / 2)
        line, weights = factor_line(book.rho[first], refine)
        shifts = np.outer(np.where(book.sector[first] == one, spread, -spread), line)
    scales, chances = oracles._scale_rule(dof, SCALE_STEP / refine)
    weights = np.outer(weights, chances).ravel()
    kept = weights > 1e-15
    scales = np.tile(scales, shifts.shape[1])
    return slope, np.repeat(shifts, len(chances), axis=1)[:, kept], scales[kept], weights[kept]


class Enumeration(oracles.Discrete):
    """The distribution from every combination of states, and each row's shares."""

    def __init__(self, book, *, factor_correlation=None, dof=None, refine=1.0):
        self._row_losses, chances = states(book)
        self._codes, first = oracles._borrowers(book)
        rho, edges = book.rho[first], thresholds(chances, dof)
        slope, shifts, scales, side_weights = side_nodes(book, factor_correlation, dof, refine)
        line, line_weights = factor_line(rho, refine)
        weights = np.outer(side_weights, line_weights).ravel()
        scales = np.repeat(scales, len(line))

        def combined(names):
            losses, given = np.zeros(1), np.ones((1, len(weights)))
            for n in names:
                factor = np.add.outer(shifts[n], slope * line).ravel()
                own = conditional_chances(edges[n], rho[n], factor, scales)
                losses = np.add.outer(
                    losses, self._row_losses[self._codes == n].sum(axis=0)
                ).ravel()
                given = (given[:, None] * own).reshape(-1, len(weights))
            return losses, given

        # The halves are independent given the factors, so one matrix product integrates those out.
        halves = np.array_split(np.arange(len(first)), 2)
        (front_losses, front), (back_losses, back) = map(combined, halves)
        shape = (chances.shape[1],) * len(first)
        self._outcomes = np.add.outer(front_losses, back_losses).reshape(shape)
        self._chances = ((front * weights) @ back.T).reshape(shape)

        order = np.argsort(self._outcomes.ravel())
        losses = self._outcomes.ravel()[order]
        self._same = SAME_LOSS * np.ptp(losses)
        starts = np.flatnonzero(np.append(True, np.diff(losses) > self._same))
        super().__init__(losses[starts], np.add.reduceat(self._chances.ravel()[order], starts))

    def contributions(self, level):
        """Each row's Euler share of VaR and ES."""
        quantile = self.value_at_risk(level)
        at = np.abs(self._outcomes - quantile) <= 10 * self._same
        on_atom = self._chances * at
        beyond = self._chances * ((self._outcomes > quantile) & ~at)
        at_quantile = self._row_means(on_atom) / on_atom.sum()
        tail = self._row_means(beyond) + (1 - level - beyond.sum()) * at_quantile
        return oracles.Figures(at_quantile, tail / (1 - level))

    def covariances(self):
        """Cov(L_row, L)."""
        return self._row_means(self._chances * (self._outcomes - self.mean()))

    def _row_means(self, mass):
        axes = range(mass.ndim)
        by_state = np.array([mass.sum(axis=tuple(a for a in axes if a != n)) for n in axes])
        return (self._row_losses * by_state[self._codes]).sum(axis=1)


def convolution(book, unit, *, factor_correlation=None, dof=None, refine=1.0):
    """The distribution of a loss on a lattice, by a discrete Fourier transform that spans it all.

    A sector's factor is sqrt(c) y + sqrt(1 - c) u, so given y the sectors are independent.
    """
    row_losses, chances = states(book)
    codes, first = oracles._borrowers(book)
    steps = np.zeros((len(first), chances.shape[1]))
    np.add.at(steps, codes, row_losses / unit)
    if not np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6):
        raise ValueError("the losses are not on this lattice")
    steps = np.rint(steps).astype(int)
    least, count = steps.min(axis=1).sum(), np.ptp(steps, axis=1).sum() + 1
    size = fft.next_fast_len(int(count), real=True)
    roots, turns = np.exp(-2j * np.pi * np.arange(size) / size), np.arange(size // 2 + 1)
    rho, edges = book.rho[first], thresholds(chances, dof)
    sector = np.zeros(len(first)) if book.sector is None else book.sector[first]
    # Sectors smooth one another's factors, which are then needed further out and closer together.
    several = len(np.unique(sector)) > 1
    line, weights = factor_line(rho, refine)
    if several:
        common, own = np.sqrt([factor_correlation, 1 - factor_correlation])
        step = min(line[1] - line[0], own * STEP_SHARE / 2)
        values = step * np.arange(-int(9 / step), int(9 / step) + 1)
        smoothing = oracles._normal_density((values - common * line[:, None]) / own) * step / own
    else:
        values = line

    transform = 0
    for scale, chance in zip(*oracles._scale_rule(dof, SCALE_STEP / refine), strict=True):
        product = 1
        for label in np.unique(sector):
            names = np.flatnonzero(sector == label)
            traits = np.c_[steps, edges.clip(-1e300, 1e300), rho][names]
            _, kinds, counts = np.unique(traits, axis=0, return_index=True, return_counts=True)
            part = np.ones((len(values), len(turns)), complex)
            for n, copies in zip(names[kinds], counts, strict=True):
                waves = roots[np.outer(steps[n] - steps[n].min(), turns) % size]
                given = conditional_chances(edges[n], rho[n], values, scale)
                factor = (given.T @ waves.view(float)).view(complex)
                part *= factor if copies == 1 else factor ** int(copies)
            product = product * ((smoothing @ part.view(float)).view(complex) if several else part)
        transform = transform + chance * (weights @ product)
    masses = fft.irfft(transform, size)[:count]
    return oracles.Discrete(unit * (least + np.arange(count)), masses)


def linked_lgd(pd, lgd, rho, factor, scale=1.0, dof=None):
    """Frye and Jacobs' conditional LGD: the conditional PD of pd x lgd over that of pd."""

    def log_chance(chance):
        threshold = oracles._thresholds(np.asarray(chance), dof) * scale
        return log_ndtr((threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho))

    return np.exp(log_chance(pd * lgd) - log_chance(pd))


class Linked:
    """The loss under the link, outcome by outcome.

    An outcome says how much exposure defaults in each class of equal PD, LGD, rho and sector. Its
    loss falls as the common factor rises, so it exceeds x up to one value of that factor.
    """

    def __init__(self, book, *, factor_correlation=None, dof=None, step=0.02, refine=1.0):
        if book.borrower is not None or book.lgd_std.any():
            raise ValueError("this oracle needs one row for each borrower, and fixed LGD")
        slope, shifts, scales, weights = side_nodes(book, factor_correlation, dof, refine)
        line = step * np.arange(-int(FACTOR_LIMIT / step), int(FACTOR_LIMIT / step) + 1)
        sector = np.zeros(len(book)) if book.sector is None else book.sector == book.sector[0]
        traits = np.c_[book.pd, book.lgd, book.rho, sector]
        self._classes = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        self._step, self._parts = step, []
        # Arrays are outcomes x side nodes x values of the common factor.
        density = (weights[:, None] * oracles._normal_density(line))[None]
        losses = np.zeros_like(density)
        for code in range(self._classes.max() + 1):
            rows = np.flatnonzero(self._classes == code)
            pd, lgd, rho, _ = traits[rows[0]]
            factor = np.add.outer(shifts[rows[0]], slope * line)
            threshold = oracles._thresholds(np.array(pd), dof) * scales[:, None]
            z = (threshold - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
            sums, masses = _defaulted_exposure(book.exposure[rows], ndtr(z), ndtr(-z))
            own = np.multiply.outer(sums, linked_lgd(pd, lgd, rho, factor, scales[:, None], dof))
            self._parts.append(own)
            losses = (losses[:, None] + own).reshape(-1, *factor.shape)
            density = (density[:, None] * masses).reshape(-1, *factor.shape)
        self._losses = losses.reshape(-1, len(line))
        self._density = density.reshape(-1, len(line))
        self._mass = self._running(self._density)
        self._loss_mass = self._running(self._density * self._losses)

    def mean(self):
        return float(self._loss_mass[:, -1].sum())

    def std(self):
        return float(
            np.sqrt(self._step * (self._density * (self._losses - self.mean()) ** 2).sum())
        )

    def sf(self, x):
        return self._beyond(self._mass, x)

    def excess(self, x):
        return self._beyond(self._loss_mass, x) - x * self.sf(x)

    def value_at_risk(self, level, *, slack=0.0):
        tail, top = (1 - level) * (1 + slack), self._losses.max()
        if self.sf(0.0) <= tail:
            return 0.0
        return optimize.brentq(lambda x: self.sf(x) - tail, 0.0, top, xtol=1e-14 * top, rtol=1e-11)

    def expected_shortfall(self, level):
        quantile = self.value_at_risk(level)
        return quantile + self.excess(quantile) / (1 - level)

    def contributions(self, level):
        """Each row's Euler share of VaR and ES, where every row is a class of its own."""
        quantile = self.value_at_risk(level)
        low, high = quantile * (1 - 1e-4), quantile * (1 + 1e-4)
        running = [self._running(self._density * own) for own in self._row_losses()]
        between = [self._beyond(each, low) - self._beyond(each, high) for each in running]
        beyond = [self._beyond(each, quantile) for each in running]
        at_quantile = np.array(between) / (self.sf(low) - self.sf(high))
        return oracles.Figures(at_quantile, np.array(beyond) / (1 - level))

    def covariances(self):
        """Cov(L_row, L), on the same condition."""
        centred = self._step * self._density * (self._losses - self.mean())
        return np.array([(centred * own).sum() for own in self._row_losses()])

    def _row_losses(self):
        if len(self._parts) < len(self._classes):
            raise ValueError("shares need a class for each row")
        outcomes = np.indices([len(part) for part in self._parts]).reshape(len(self._parts), -1)
        for code in self._classes:
            yield self._parts[code][outcomes[code]].reshape(self._losses.shape)

    def _running(self, density):
        """The integral up to each value of the factor: a trapezoid rule with its end correction."""
        trapezoid = self._step * (np.cumsum(density, axis=1) - density / 2)
        return trapezoid - self._step * np.gradient(density, axis=1) / 12

    def _beyond(self, running, x):
        """The sum of the `running` integrals up to where each loss falls to x, by cubics."""
        places = self._losses.shape[1]
        whole, crossing = self._losses[:, -1] > x, (self._losses[:, 0] > x)
        rows = np.flatnonzero(crossing & ~whole)
        low, high = np.zeros(len(rows), int), np.full(len(rows), places - 1)
        while (high - low > 1).any():
            middle = (low + high) // 2
            above = self._losses[rows, middle] > x
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        start = np.clip(low - 1, 0, places - 4)
        stencil = rows[:, None], start[:, None] + np.arange(4)
        losses, place = self._losses[stencil], (low - start).astype(float)
        for halving in range(1, 40):
            trial = place + 0.5**halving
            place = np.where(_cubic(losses, trial) > x, trial, place)
        return float(running[whole, -1].sum() + _cubic(running[stencil], place).sum())


def _cubic(values, t):
    """Lagrange's polynomial through four values at 0, 1, 2 and 3."""
    a, b, c, d = values.T
    ends = (t - 1) * (t - 2) * (d * t - a * (t - 3)) / 6
    return ends + t * (t - 3) * (b * (t - 2) - c * (t - 1)) / 2


def _defaulted_exposure(exposures, default, survival):
    """Each sum of some of the `exposures`, and its chance at each node."""
    sums, masses = np.zeros(1), np.ones((1, *default.shape))
    for exposure in exposures:
        both = np.append(sums, sums + exposure)
        sums, places = np.unique(np.round(both / exposures.max(), 10), return_inverse=True)
        sums = both[np.unique(places, return_index=True)[1]]
        grown = np.zeros((len(sums), *default.shape))
        grown[places[: len(masses)]] = masses * survival
        grown[places[len(masses) :]] += masses * default
        masses = grown
    return sums, masses


def simulation(book, scenarios, *, seed=0, factor_correlation=None, dof=None, lgd_link=None):
    """Draw firm values and LGDs just as the models define them."""
    row_losses, chances = states(book)
    codes, first = oracles._borrowers(book)
    mix, rho = oracles._unit_mix(book, factor_correlation)[first], book.rho[first]
    edges = thresholds(chances, dof)
    mean, std = book.lgd, book.lgd_std

    def replay():
        rng = np.random.default_rng(seed)
        size = max(oracles.CHUNK // row_losses.size, 1)
        for start in range(0, scenarios, size):
            count = min(size, scenarios - start)
            factor = rng.standard_normal((count, mix.shape[1])) @ mix.T
            value = np.sqrt(rho) * factor + np.sqrt(1 - rho) * rng.standard_normal(factor.shape)
            scale = np.ones(count) if dof is None else np.sqrt(rng.chisquare(dof, count) / dof)
            state = ((value / scale[:, None])[:, :, None] < edges).sum(axis=2)[:, codes]
            chunk = row_losses[np.arange(len(book)), state]
            if lgd_link is not None or std.any():
                scenario, row = np.nonzero(state)
                lgd, random = mean[row], std[row] > 0
                shape = (lgd * (1 - lgd))[random] / std[row[random]] ** 2 - 1
                if lgd_link is not None:
                    own = factor[scenario, codes[row]], scale[scenario]
                    lgd = linked_lgd(book.pd[row], lgd, book.rho[row], *own, dof)
                lgd[random] = rng.beta(lgd[random] * shape, (1 - lgd[random]) * shape)
                chunk[scenario, row] = book.exposure[row] * lgd
            yield chunk

    return oracles.Simulation(replay)
