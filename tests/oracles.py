"""Slow, plain answers that share no code with the package. Only the last inverts a transform.

| function | model | accuracy |
|---|---|---|
| `enumeration`, `enumerated_contributions` | one Gaussian factor, 20 borrowers at most | 1e-9 |
| the same, given options | three systematic variables, 10 borrowers, rho to 0.5 | 1e-8 |
| `convolution` | one Gaussian factor, losses on a lattice | 1e-9 |
| `pooled` | one Gaussian factor, a few kinds of name with whole losses | 1e-9 |
| `two_pooled_sectors` | the same in two sectors, under either copula | 1e-7 |
| `simulation` | all | standard errors |
| `asymptotic` | one Gaussian factor | second order in the size of names |
| `paper_coefficients` | the paper's algorithm, formula by formula | rounding |
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, roots_sh_jacobi, stdtrit, xlog1py, xlogy

# The normal tail beyond this holds 1e-17, which is 1e-11 of the tail at level 0.999999.
FACTOR_LIMIT = 8.5
# Gauss-Legendre with PANEL_NODES nodes integrates a normal bump to 1e-10 of its mass on a panel
# PANEL_SPREADS of its standard deviations wide.
PANEL_NODES = 16
PANEL_SPREADS = 7.0
# Conditional probabilities below this are cut off the ends of a convolution.
NEGLIGIBLE = 1e-21
# Sums of the same losses in another order differ by less than this share, and count as one atom.
SAME_LOSS = 1e-13
# Random numbers that a simulation holds at once.
CHUNK = 2**20
# The step of a uniform rule, in standard deviations, for a small book with moderate rho.
UNIFORM_STEP = 1 / 3
# Seeded estimates must lie within this many standard errors of the truth.
SIGMAS = 4


class Figures(NamedTuple):
    value_at_risk: float | np.ndarray
    expected_shortfall: float | np.ndarray


class Discrete:
    """A distribution on ascending `losses`. Tails are summed from the top, to keep their digits."""

    def __init__(self, losses, probabilities):
        self.losses, self.probabilities = losses, probabilities
        self._at_least = np.append(np.cumsum(probabilities[::-1])[::-1], 0.0)

    def sf(self, x):
        return self._at_least[np.searchsorted(self.losses, x, side="right")]

    def cdf(self, x):
        return 1 - self.sf(x)

    def mean(self):
        return float(self.losses @ self.probabilities)

    def std(self):
        return float(np.sqrt((self.losses - self.mean()) ** 2 @ self.probabilities))

    def excess(self, x):
        """E[(L - x)+]."""
        return float(np.maximum(self.losses - x, 0) @ self.probabilities)

    def value_at_risk(self, level, *, slack=0.0):
        """The lower quantile. `slack` changes 1 - level by that share, to probe for a near-tie."""
        return float(self.losses[np.argmax(self._at_least[1:] <= (1 - level) * (1 + slack))])

    def expected_shortfall(self, level):
        quantile = self.value_at_risk(level)
        return quantile + self.excess(quantile) / (1 - level)


def conditional_pd(pd, rho, factor):
    """Default and survival probabilities, each to full precision, as names x factor values."""
    z = (ndtri(pd)[:, None] - np.sqrt(rho)[:, None] * factor) / np.sqrt(1 - rho)[:, None]
    return ndtr(z), ndtr(-z)


def factor_rule(pd, rho, *, refine=1.0):
    """Nodes and weights for the normal factor, in panels that narrow where defaults set in.

    The probability of any event changes no faster in the factor than the root of the Fisher
    information that the defaults carry about it, so that root sets the density of the panels. A
    uniform rule as accurate would need tens of thousands of nodes at rho 0.999.
    """
    random = (pd > 0) & (pd < 1) & (rho > 0)
    classes, counts = np.unique(np.c_[pd, rho][random], axis=0, return_counts=True)
    slope = np.sqrt(classes[:, 1] / (1 - classes[:, 1]))
    offset = ndtri(classes[:, 0]) / np.sqrt(1 - classes[:, 1])

    def density(y):
        z = offset - slope * y
        moving = np.abs(z) < FACTOR_LIMIT
        z, steepness = z[moving], slope[moving]
        information = (steepness * _normal_density(z)) ** 2 / (ndtr(z) * ndtr(-z))
        # A rare default carries little information, yet its probability changes by large ratios.
        return np.sqrt(4 + counts[moving] @ information + 4 * steepness.max(initial=0) ** 2)

    grid = np.linspace(-FACTOR_LIMIT, FACTOR_LIMIT, 100 * int(1 + slope.max(initial=0)))
    densities = np.array([density(y) for y in grid])
    length = np.append(0, np.cumsum(np.maximum(densities[1:], densities[:-1]) * np.diff(grid)))
    panels = int(np.ceil(length[-1] * refine / PANEL_SPREADS))
    edges = np.interp(np.linspace(0, length[-1], panels + 1), length, grid)
    return _normal_panels(edges)


def enumeration(book, *, refine=1.0, **options):
    """The distribution of the loss, from every set of defaults."""
    losses, probabilities = _outcomes(book, refine, **options)
    order = np.argsort(losses)
    losses, probabilities = losses[order], probabilities[order]
    starts = np.flatnonzero(np.append(True, np.diff(losses) > SAME_LOSS * losses[1:]))
    return Discrete(losses[starts], np.add.reduceat(probabilities, starts))


def enumerated_contributions(book, level, *, slack=0.0, **options):
    """Each row's Euler share of VaR and ES, from every set of defaults."""
    losses, probabilities = _outcomes(book, 1.0, **options)
    quantile = enumeration(book, **options).value_at_risk(level, slack=slack)
    at = np.abs(losses - quantile) <= 10 * SAME_LOSS * quantile
    on_atom, beyond = probabilities * at, probabilities * ((losses > quantile) & ~at)
    codes, first = _borrowers(book)
    row_loss = book.exposure * book.lgd

    def row_means(mass):
        defaulted = [mass.reshape(-1, 2, 2**bit)[:, 1].sum() for bit in range(first.size)]
        return row_loss * np.array(defaulted)[codes]

    at_quantile = row_means(on_atom) / on_atom.sum()
    atom_in_tail = (1 - level) - beyond.sum()
    return Figures(at_quantile, (row_means(beyond) + atom_in_tail * at_quantile) / (1 - level))


def enumerated_covariances(book, **options):
    """Cov(L_row, L), from every set of defaults. LGDs may be random."""
    losses, probabilities = _outcomes(book, 1.0, mean_lgd=True, **options)
    codes, first = _borrowers(book)
    centred = probabilities * (losses - losses @ probabilities)
    defaulted = np.array([centred.reshape(-1, 2, 2**bit)[:, 1].sum() for bit in range(first.size)])
    own = book.pd * (book.exposure * book.lgd_std) ** 2
    return book.exposure * book.lgd * defaulted[codes] + own


def add_independent(sizes, default, survival, weight, total):
    """Add `weight` times the distribution of a sum of independent losses to `total`."""
    start, mass = 0, np.ones(1)
    for size, p, q in zip(sizes.tolist(), default.tolist(), survival.tolist(), strict=True):
        if q < NEGLIGIBLE:
            start += size
        elif p >= NEGLIGIBLE:
            grown = np.append(q * mass, np.zeros(size))
            grown[size:] += p * mass
            kept = grown >= NEGLIGIBLE
            low, high = kept.argmax(), kept.size - kept[::-1].argmax()
            start, mass = start + low, grown[low:high]
    total[start : start + mass.size] += weight * mass


def convolution(book, unit, *, refine=1.0, add=add_independent):
    """The distribution of the loss with each borrower's loss rounded to a multiple of `unit`.

    `add` may be a compiled equivalent of `add_independent`.
    """
    loss, pd, rho = _one_factor_names(book)
    order = np.argsort(loss)  # Small names first keeps the support short for longest.
    sizes, pd, rho = np.rint(loss[order] / unit).astype(np.int64), pd[order], rho[order]
    total = np.zeros(sizes.sum() + 1)
    for node, weight in zip(*factor_rule(pd, rho, refine=refine), strict=True):
        default, survival = conditional_pd(pd, rho, node)
        add(sizes, default.ravel(), survival.ravel(), weight, total)
    reached = np.flatnonzero(total)
    return Discrete(reached * float(unit), total[reached])


def pooled(book):
    """As `convolution` with a unit of 1, but equal names enter as one binomial."""
    loss, pd, rho = _one_factor_names(book)
    kinds, counts = np.unique(np.c_[loss, pd, rho], axis=0, return_counts=True)
    total = np.zeros(round(loss.sum()) + 1)
    for node, weight in zip(*factor_rule(pd, rho), strict=True):
        default = conditional_pd(kinds[:, 1], kinds[:, 2], node)[0].ravel()
        start, mass = _pools(kinds[:, 0], counts, default)
        total[start : start + mass.size] += weight * mass
    return Discrete(np.arange(total.size, dtype=float), total)


def two_pooled_sectors(book, *, factor_correlation, dof=None, step=0.2):
    """Each sector is convolved on a grid of its own factor; their joint density joins the two."""
    grid = np.arange(-FACTOR_LIMIT, FACTOR_LIMIT, step)
    root = np.sqrt(1 - factor_correlation**2)
    joint = _normal_density(grid) * _normal_density(
        (grid[:, None] - factor_correlation * grid) / root
    )
    columns = np.c_[book.exposure * book.lgd, _thresholds(book.pd, dof), book.rho]

    def table(label, scale):
        kinds, counts = np.unique(columns[book.sector == label], axis=0, return_counts=True)
        loss, threshold, rho = kinds.T
        masses = np.zeros((grid.size, round(loss @ counts) + 1))
        for row, factor in zip(masses, grid, strict=True):
            default = ndtr((threshold * scale - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
            start, mass = _pools(loss, counts, default)
            row[start : start + mass.size] = mass
        return masses

    pairs = 0.0
    for scale, weight in zip(*_scale_rule(dof, step), strict=True):
        first, second = (table(label, scale) for label in np.unique(book.sector))
        pairs = pairs + weight * first.T @ (joint / joint.sum()) @ second
    total = np.bincount(np.indices(pairs.shape).sum(axis=0).ravel(), pairs.ravel())
    return Discrete(np.arange(total.size, dtype=float), total)


class Estimate(NamedTuple):
    value: float | np.ndarray
    standard_error: float | np.ndarray

    def agrees_with(self, figure, rtol=1e-9):
        """Whether every figure is within SIGMAS standard errors, and `rtol` of itself."""
        allowed = SIGMAS * self.standard_error + rtol * np.abs(figure)
        return bool(np.all(np.abs(self.value - figure) <= allowed))


class Sample:
    """Estimates from equally likely `losses`, in the order in which they were drawn."""

    def __init__(self, losses):
        self.losses, self._sorted = losses, np.sort(losses)

    def mean(self):
        return _average(self.losses)

    def sf(self, x):
        return _average(self.losses > x)

    def value_at_risk(self, level):
        """The standard error is a quarter of the two-sigma band of order statistics."""
        low, quantile, high = self._band(level)
        return Estimate(quantile, (high - low) / 4)

    def expected_shortfall(self, level):
        quantile = self.value_at_risk(level).value
        return _average(quantile + np.maximum(self.losses - quantile, 0) / (1 - level))

    def _band(self, level):
        count = self.losses.size
        ranks = count * level + np.array([-2, 0, 2]) * np.sqrt(count * level * (1 - level))
        return self._sorted[np.clip(np.ceil(ranks).astype(int) - 1, 0, count - 1)].tolist()


class Simulation(Sample):
    """A sample that can replay its scenarios row by row."""

    def __init__(self, replay):
        super().__init__(np.concatenate([chunk.sum(axis=1) for chunk in replay()]))
        self._replay = replay

    def row_means(self):
        """Each row's expected loss."""
        count = self.losses.size
        sums = sum(np.array([rows.sum(axis=0), (rows**2).sum(axis=0)]) for rows in self._replay())
        mean, square = sums / count
        return Estimate(mean, np.sqrt(np.maximum(square - mean**2, 0) / count))

    def shortfall_contributions(self, level):
        """Each row's share of ES, with standard errors that allow for VaR being estimated too."""
        low, quantile, high = self._band(level)
        kept = self.losses >= low
        rows = np.concatenate([chunk[chunk.sum(axis=1) >= low] for chunk in self._replay()])
        losses, tail = self.losses[kept], self.losses.size * (1 - level)
        at = np.abs(losses - quantile) <= SAME_LOSS * quantile
        beyond = (losses > quantile) & ~at
        weight = beyond + at * (tail - beyond.sum()) / at.sum()
        influence = weight[:, None] * (rows - rows[losses <= high].mean(axis=0))
        variance = (influence**2).sum(axis=0) - influence.sum(axis=0) ** 2 / self.losses.size
        return Estimate(weight @ rows / tail, np.sqrt(variance) / tail)


def simulation(book, scenarios, *, seed=0, factor_correlation=None, dof=None):
    """Draw firm values and LGDs just as the model defines them."""
    codes, first = _borrowers(book)
    mix = _unit_mix(book, factor_correlation)[first] * np.sqrt(book.rho[first])[:, None]
    own = np.sqrt(1 - book.rho[first])
    threshold = _thresholds(book.pd[first], dof)
    exposure, mean, std = book.exposure, book.lgd, book.lgd_std

    def replay():
        rng = np.random.default_rng(seed)
        size = max(CHUNK // len(book), 1)
        for start in range(0, scenarios, size):
            count = min(size, scenarios - start)
            value = rng.standard_normal((count, mix.shape[1])) @ mix.T
            value += own * rng.standard_normal((count, first.size))
            if dof is not None:
                value /= np.sqrt(rng.chisquare(dof, (count, 1)) / dof)
            scenario, row = np.nonzero((value < threshold)[:, codes])
            lgd, random = mean[row], std[row] > 0
            centre = lgd[random]
            shape = centre * (1 - centre) / std[row[random]] ** 2 - 1
            lgd[random] = rng.beta(centre * shape, (1 - centre) * shape)
            chunk = np.zeros((count, len(book)))
            chunk[scenario, row] = exposure[row] * lgd
            yield chunk

    return Simulation(replay)


class Asymptotic(NamedTuple):
    """The figures of an infinitely granular book, and those plus the granularity adjustment."""

    limit: Figures
    adjusted: Figures


def asymptotic(book, level):
    """Expand VaR and ES to second order in the loss less its conditional mean.

    With m(y) and v(y) the conditional mean and variance, at the factor's quantile y, VaR gains
    -(phi v / m')' / (2 phi) and ES gains -phi v / (2 m' (1 - level)).
    """
    codes, first = _borrowers(book)
    loss = np.bincount(codes, book.exposure * book.lgd)
    lgd_variance = np.bincount(codes, (book.exposure * book.lgd_std) ** 2)
    pd, rho = book.pd[first], book.rho[first]
    slope = np.sqrt(rho / (1 - rho))
    offset = np.clip(ndtri(pd), -40, 40) / np.sqrt(1 - rho)  # Finite, so that z phi(z) is 0.
    y = ndtri(1 - level)
    z = offset - slope * y
    p, dp = ndtr(z), -slope * _normal_density(z)
    dm, ddm = loss @ dp, loss @ (slope * z * dp)
    v = loss**2 @ (p * (1 - p)) + lgd_variance @ p
    dv = loss**2 @ (dp * (1 - 2 * p)) + lgd_variance @ dp

    panels = int((y + FACTOR_LIMIT) * (2 + 2 * slope.max()) / PANEL_SPREADS) + 1
    rule = zip(*_normal_panels(np.linspace(-FACTOR_LIMIT, y, panels + 1)), strict=True)
    tail = sum(weight * (loss @ ndtr(offset - slope * node)) for node, weight in rule)
    limit = Figures(float(loss @ p), float(tail / (1 - level)))
    adjusted = Figures(
        float(limit.value_at_risk - (dv - v * (y + ddm / dm)) / (2 * dm)),
        float(limit.expected_shortfall - _normal_density(y) * v / (2 * dm * (1 - level))),
    )
    return Asymptotic(limit, adjusted)


def paper_coefficients(book, m, *, radius, panels, nodes):
    """The MGF by Gauss-Hermite, Q(z) on the half circle, and Cauchy's integral by trapezoids."""
    random = book.lgd_std > 0
    loss = book.exposure * np.where(random, 1, book.lgd)
    u = np.linspace(0, np.pi, panels + 1)
    log_z = np.log(radius) + 1j * u
    exponents = np.outer(loss / loss.sum(), 2**m * log_z)
    on_default = np.exp(exponents)
    for row in np.flatnonzero(random):
        mean = book.lgd[row]
        shape = mean * (1 - mean) / book.lgd_std[row] ** 2 - 1
        lgd, chances = roots_sh_jacobi(2**m + 20, shape - 1, mean * shape)
        on_default[row] = np.exp(np.outer(exponents[row], lgd)) @ chances / chances.sum()
    places, weights = np.polynomial.hermite_e.hermegauss(nodes)
    default, survival = conditional_pd(book.pd, book.rho, places)
    mgf = sum(
        weight * np.prod(q[:, None] + p[:, None] * on_default, axis=0)
        for weight, p, q in zip(weights / np.sqrt(2 * np.pi), default.T, survival.T, strict=True)
    )
    q = (mgf - np.exp(2**m * log_z)) / (2 ** (m / 2) * (1 - np.exp(log_z)))
    k = np.arange(2**m)
    heights = q.real * np.cos(np.outer(k, u))
    integrals = (heights[:, 1:] + heights[:, :-1]).sum(axis=1) * np.pi / (2 * panels)
    return np.where(k == 0, 1, 2) / (np.pi * radius**k) * integrals


def _thresholds(pd, dof):
    normal = ndtri(pd)
    return normal if dof is None else np.where(np.isfinite(normal), stdtrit(dof, pd), normal)


def _scale_rule(dof, step):
    """Values of sqrt(chi-square / dof) with their weights: a trapezoid rule in its logarithm."""
    if dof is None:
        return np.ones(1), np.ones(1)
    logs = np.arange(-40 / dof - 4, 4, step * min(1, np.sqrt(2 / dof)) / 2)
    weights = np.exp(dof * (logs - np.expm1(2 * logs) / 2))
    kept = weights > 1e-16
    return np.exp(logs[kept]), weights[kept] / weights.sum()


def _pools(sizes, counts, default):
    """The least loss that is not negligible, and the masses from there on, of some binomials."""
    start, mass = 0, np.ones(1)
    for size, count, p in zip(np.rint(sizes).astype(int), counts, default, strict=True):
        spread = 10 * np.sqrt(count * p * (1 - p)) + 30
        k = np.arange(max(int(count * p - spread), 0), min(int(count * p + spread), count) + 1)
        ways = gammaln(count + 1) - gammaln(k + 1) - gammaln(count - k + 1)
        binomial = np.exp(ways + xlogy(k, p) + xlog1py(count - k, -p))
        spaced = np.zeros((k.size - 1) * size + 1)
        spaced[::size] = binomial / binomial.sum()
        start, mass = start + k[0] * size, np.convolve(mass, spaced)
    return start, mass


def _normal_density(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _normal_panels(edges):
    nodes, weights = np.polynomial.legendre.leggauss(PANEL_NODES)
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (nodes + 1)
    return nodes.ravel(), (half * weights * _normal_density(nodes)).ravel()


def _average(values):
    return Estimate(float(values.mean()), float(values.std() / np.sqrt(values.size)))


def _borrowers(book):
    """Each row's borrower number, and each borrower's first row."""
    if book.borrower is None:
        return np.arange(len(book)), np.arange(len(book))
    _, first, codes = np.unique(book.borrower, return_index=True, return_inverse=True)
    return codes, first


def _one_factor_names(book):
    """Loss, PD and rho of each borrower."""
    if book.lgd_std.any() or book.sector is not None or book.weights is not None:
        raise ValueError("this oracle needs one factor and fixed LGD")
    codes, first = _borrowers(book)
    return np.bincount(codes, book.exposure * book.lgd), book.pd[first], book.rho[first]


def _given_states(book, refine, factor_correlation, dof):
    """Default and survival probabilities as borrowers x states, and the weights of the states."""
    first = _borrowers(book)[1]
    pd, rho = book.pd[first], book.rho[first]
    if book.sector is None and book.weights is None and dof is None:
        nodes, weights = factor_rule(pd, rho, refine=refine)
        return *conditional_pd(pd, rho, nodes), weights
    mix = _unit_mix(book, factor_correlation)[first]
    mix = mix[:, np.abs(mix).max(axis=0) > 1e-6]
    line = np.arange(-FACTOR_LIMIT, FACTOR_LIMIT, UNIFORM_STEP / refine)
    scales, chances = _scale_rule(dof, UNIFORM_STEP / refine)
    *factors, scale = np.indices([line.size] * mix.shape[1] + [scales.size]).reshape(
        mix.shape[1] + 1, -1
    )
    factors = line[np.array(factors)]
    weights = chances[scale] * _normal_density(factors).prod(axis=0)
    kept = weights > 1e-16 * weights.sum()
    z = np.outer(_thresholds(pd, dof), scales[scale[kept]])
    z = (z - np.sqrt(rho)[:, None] * (mix @ factors[:, kept])) / np.sqrt(1 - rho)[:, None]
    return ndtr(z), ndtr(-z), weights[kept] / weights.sum()


def _outcomes(book, refine, *, factor_correlation=None, dof=None, mean_lgd=False):
    """Loss and probability of each set of defaults; bit n of the index is borrower n."""
    if book.lgd_std.any() and not mean_lgd:
        raise ValueError("this oracle needs fixed LGD")
    loss = np.bincount(_borrowers(book)[0], book.exposure * book.lgd)
    default, survival, weights = _given_states(book, refine, factor_correlation, dof)

    def subsets(names):
        losses, given_factor = np.zeros(1), np.ones((1, weights.size))
        for n in names:
            losses = np.append(losses, losses + loss[n])
            given_factor = np.vstack([given_factor * survival[n], given_factor * default[n]])
        return losses, given_factor

    # The two halves are independent given the factor, so one matrix product integrates it out.
    low_loss, low = subsets(range(loss.size // 2))
    high_loss, high = subsets(range(loss.size // 2, loss.size))
    return np.add.outer(high_loss, low_loss).ravel(), ((high * weights) @ low.T).ravel()


def _unit_mix(book, factor_correlation):
    """Rows x independent normal factors, each row of length one."""
    if book.weights is not None:
        weights = book.weights
    elif book.sector is not None:
        weights = book.sector[:, None] == np.unique(book.sector)
    else:
        return np.ones((len(book), 1))
    correlation = np.empty((weights.shape[1],) * 2)
    correlation[:] = 1.0 if weights.shape[1] == 1 else factor_correlation
    np.fill_diagonal(correlation, 1.0)
    variances, axes = np.linalg.eigh(correlation)
    mix = weights @ (axes * np.sqrt(np.maximum(variances, 0)))
    length = np.linalg.norm(mix, axis=1, keepdims=True)
    return mix / np.where(length > 0, length, 1)
