"""Factor correlations that come from a tree, and the exact loss of a book under them.

Each node of the tree is a standard normal, and depends on the rest only through its parent:

    Y_node = r Y_parent + sqrt(1 - r^2) e

So given Y_parent, the losses of its branches are independent. Each node passes its parent a
message: the law of its branch's loss, for each value of Y_parent on a grid (Pearl, 1988). Nothing
here is shared with the package, which sees only the matrix.
"""

from typing import NamedTuple

import numpy as np
import oracles
from scipy import fft
from scipy.special import ndtr

# The trapezoidal rule with a step of this many standard deviations misses 2 exp(-2 pi^2 / STEP^2)
# of a normal bump, which is 5e-11.
STEP = 0.9
# The normal tail beyond this holds 3e-14, which is 3e-10 of the tail at level 0.9999.
FACTOR_LIMIT = 7.5


class Tree(NamedTuple):
    """Node 0 is the root, and each parent comes before its children.

    `links[n]` is the correlation of node n with its parent, and `sectors[k]` is the node of the
    sector with label k. The other nodes are latent.
    """

    parents: list[int]
    links: list[float]
    sectors: list[int]

    def matrix(self):
        """The correlation of the sectors: the product of the links on the path between two."""
        matrix = np.eye(len(self.parents))
        for node in range(1, len(matrix)):
            row = self.links[node] * matrix[self.parents[node], :node]
            matrix[node, :node] = matrix[:node, node] = row
        return matrix[np.ix_(self.sectors, self.sectors)]

    def children(self, node):
        return [child for child in range(1, len(self.parents)) if self.parents[child] == node]


def convolution(book, tree, *, dof=None, refine=1.0):
    """The distribution of a book whose losses are whole numbers."""
    sizes = np.rint(book.exposure * book.lgd).astype(int)

    def own(rows, default, survival):
        mass = np.zeros((default.shape[1], sizes[rows].sum() + 1))
        mass[:, 0], end = 1, 1
        for row in rows[np.argsort(sizes[rows])]:
            defaulted = default[row, :, None] * mass[:, :end]
            mass[:, :end] *= survival[row, :, None]
            mass[:, sizes[row] : sizes[row] + end] += defaulted
            end += sizes[row]
        return mass

    def join(first, second):
        length = first.shape[1] + second.shape[1] - 1
        padded = fft.next_fast_len(length, real=True)
        return fft.irfft(fft.rfft(first, padded) * fft.rfft(second, padded), padded)[:, :length]

    mass = _root_message(book, tree, own, join, dof, refine)
    return oracles.Discrete(np.arange(float(mass.size)), mass)


def outcomes(book, tree, *, dof=None, refine=1.0):
    """Which rows default in each outcome, as outcomes x rows, and the outcomes' probabilities."""

    def own(rows, default, survival):
        mass = np.ones((default.shape[1], 1))
        for row in rows:
            mass = join(mass, np.c_[survival[row], default[row]])
        return mass

    def join(first, second):
        return (second[:, :, None] * first[:, None, :]).reshape(len(first), -1)

    def rows_below(node):
        return np.concatenate([_rows(book, tree, node), *map(rows_below, tree.children(node))])

    mass = _root_message(book, tree, own, join, dof, refine)
    bits = np.argsort(rows_below(0))
    return (np.arange(mass.size)[:, None] >> bits) & 1, mass


def enumeration(book, tree, **options):
    """The distribution of a small book with any losses."""
    defaults, mass = outcomes(book, tree, **options)
    losses, atom = np.unique(defaults @ (book.exposure * book.lgd), return_inverse=True)
    return oracles.Discrete(losses, np.bincount(atom, mass))


def _root_message(book, tree, own, join, dof, refine):
    """`own` gives the law of one sector's loss on the grid, and `join` that of two laws' sum."""
    step = STEP / refine / np.sqrt(_curvatures(book, tree).max())
    half = int(np.ceil(FACTOR_LIMIT / step))
    grid = step * np.arange(-half, half + 1)
    kernels = [_kernel(grid, link) for link in tree.links]
    rows = [_rows(book, tree, node) for node in range(len(tree.parents))]

    def law(node, default, survival):
        mass = own(rows[node], default, survival)
        for child in tree.children(node):
            below, link = law(child, default, survival), tree.links[child]
            mass = join(mass, below[:: int(link)] if abs(link) == 1 else kernels[child] @ below)
        return mass

    thresholds, rho = oracles._thresholds(book.pd, dof)[:, None], book.rho[:, None]
    density, total = _kernel(grid, 0.0)[0], 0.0
    for scale, weight in zip(*oracles._scale_rule(dof, oracles.UNIFORM_STEP / refine), strict=True):
        z = (thresholds * scale - np.sqrt(rho) * grid) / np.sqrt(1 - rho)
        total = total + weight * density @ law(0, ndtr(z), ndtr(-z))
    return total


def _rows(book, tree, node):
    return np.flatnonzero(np.array(tree.sectors)[book.sector] == node)


def _kernel(grid, link):
    """The chance of each value of a node, given each of its parent. None for a link of 1 or -1."""
    if abs(link) == 1:
        return None
    kernel = np.exp(-((grid - link * grid[:, None]) ** 2) / (2 * (1 - link**2)))
    # Subnormal numbers would slow the products down.
    kernel[kernel < 1e-100] = 0
    return kernel / kernel.sum(axis=1, keepdims=True)


def _curvatures(book, tree):
    """For each node, a bound on the curvature of the log of any outcome's integrand.

    That of log Phi is at most 1, so a name adds at most rho / (1 - rho). A link adds its variance
    to the inverse of the curvature.
    """
    count, links = len(tree.parents), np.array(tree.links)
    variances = 1 - links**2
    below = np.bincount(np.array(tree.sectors)[book.sector], book.rho / (1 - book.rho), count)
    for node in range(count - 1, 0, -1):
        passed = links[node] ** 2 * below[node] / (1 + variances[node] * below[node])
        below[tree.parents[node]] += passed
    return below + 1 / np.where(variances > 0, variances, 1)
