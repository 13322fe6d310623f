"""The method in plain NumPy, for one Gaussian factor and fixed LGD. It is the specification.

The library computes these same formulas. All else in it chooses their settings, estimates their
error, or saves time.

    p_n(z)   = Phi((Phi^-1(PD_n) + sqrt(rho_n) z) / sqrt(1 - rho_n))       (Vasicek's model)
    M(s)     = E[ prod_n (1 - p_n(Z) + p_n(Z) exp(-s x_n)) ]
    s_j      = a + 2 pi i j / T
    P(L > x) = 1 + 1 / (exp(aT) - 1) - (2 / T) Re sum_j w_j M(s_j) exp(s_j x) / s_j

The last is the Fourier-series method (Abate and Whitt, 1992), with the weights w_j of a window and
w_0 halved. The window blurs the loss over about T / points, so the figures are good where the
density is smooth on that scale.
"""

import numpy as np
from scipy import optimize, special

# a T. The copies of the tail that lie one period on count exp(-aT) = 1e-7.
DAMPING = 16.0
# T over the largest loss that is asked about. Rounding grows by exp(a x), here at most 3,000.
PERIOD = 2.0
# The factor is beyond this with a probability of 1e-15.
FACTOR_RANGE = 8.0


def trapezoid_nodes(count):
    """Values of the factor, and their weights under the normal density."""
    z, step = np.linspace(-FACTOR_RANGE, FACTOR_RANGE, count, retstep=True)
    return z, step * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def conditional_pd(pd, rho, z):
    return special.ndtr((special.ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho))


def window(points):
    """Flat for long, and 1e-11 at the end of the contour."""
    weights = np.exp(-25 * (np.arange(points) / points) ** 8)
    weights[0] /= 2
    return weights


class Reference:
    """The distribution on [0, range_end] of a book with one row for each obligor."""

    def __init__(self, book, range_end, points=256, nodes=161):
        self.range_end = range_end
        self.period = PERIOD * range_end
        self.s = (DAMPING + 2j * np.pi * np.arange(points)) / self.period
        # The CDF's copies at T, 2T, ... are all but one, and add this much to it.
        self.copies = 1 / np.expm1(DAMPING)
        losses = book.exposure * book.lgd
        self.expected_losses = book.pd * losses
        self.mean = self.expected_losses.sum()

        # M(s_j), and E[L_n exp(-s_j L)] as [obligor, j].
        self.transform = np.zeros(points, complex)
        self.obligor_transforms = np.zeros((len(losses), points), complex)
        on_default = np.exp(-np.outer(losses, self.s))
        for z, weight in zip(*trapezoid_nodes(nodes), strict=True):
            p = conditional_pd(book.pd, book.rho, z)[:, None]
            terms = 1 - p + p * on_default
            product = weight * terms.prod(axis=0)
            self.transform += product
            self.obligor_transforms += product * (losses[:, None] * p * on_default / terms)

    def invert(self, values, x):
        """The function whose Laplace transform has these values on the contour, with its copies."""
        waves = window(len(self.s)) * np.exp(self.s * x)
        return 2 / self.period * (values @ waves).real

    def sf(self, x):
        """P(L > x)."""
        return 1 + self.copies - self.invert(self.transform / self.s, x)

    def value_at_risk(self, level):
        """The loss at which the tail falls to 1 - level."""
        ends = self.range_end / 100, self.range_end
        return optimize.brentq(lambda x: self.sf(x) - (1 - level), *ends)

    def stop_loss(self, x):
        """E[(L - x)+] = E[L] - x + the integral of the CDF up to x, whose transform is M / s^2."""
        # At x + kT that integral is x + kT - E[L].
        copies = self.copies * (x - self.mean + (1 + self.copies) * self.period)
        return self.mean - x + self.invert(self.transform / self.s**2, x) - copies

    def expected_shortfall(self, level):
        """VaR + E[(L - VaR)+] / (1 - level)."""
        quantile = self.value_at_risk(level)
        return quantile + self.stop_loss(quantile) / (1 - level)

    def contributions(self, level):
        """Euler contributions: E[L_n | L = VaR] and E[L_n | L > VaR]."""
        quantile = self.value_at_risk(level)
        density = self.invert(self.transform, quantile)
        at = self.invert(self.obligor_transforms, quantile) / density
        below = self.invert(self.obligor_transforms / self.s, quantile)
        above = (1 + self.copies) * self.expected_losses - below
        return at, above / (1 - level)
