"""Randomised quasi-Monte Carlo across the main axis, for models with many factors.

Each sample is a line of nodes parallel to the axis. Two choices lower the variance for the losses
in question, and neither brings a bias: the samples go where the tail's outcomes are, and places
on the line that add little to the variance use only the first few samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels.matrices import times
from .._types import Floats, Indices
from .book import Book
from .copula import Copula, States
from .proposal import Proposal, other_modes
from .sketch import Profile
from .spacing import Demand, Line

# Independent scramblings of the Sobol points, and the first count of points in each.
REPLICATES, FIRST_SAMPLES = 16, 4
# Scrambling a sequence costs more than this many of its points do, so they are drawn at once.
FIRST_DRAWN = 128
# Away from the places that matter, the samples halve over this distance, at most so many times.
HALVING_DISTANCE, MOST_HALVINGS = 0.3, 4
# Around any other way to a large loss, the places that matter reach this far.
MODE_WIDTH = 1.5
# Without a lower end to the losses in question, it is taken at this share of the reach.
USUAL_START = 0.45
# Those losses themselves are taken to be near this share.
USUAL_LOSS = 0.7


@dataclass(frozen=True)
class Samples:
    """Node k lies at across[samples[k]] + along[k] * axis. Its state is made when asked for,
    since all of them together can be too large to keep."""

    copula: Copula
    axis: Floats
    across: Floats
    samples: Indices
    along: Floats

    def __getitem__(self, nodes: slice) -> States:
        normals = self.across[self.samples[nodes]].T + np.outer(self.axis, self.along[nodes])
        return self.copula.states(normals)


class Sequences:
    """One scrambled Sobol sequence for each replicate."""

    def __init__(self, dimensions: int, seed: int) -> None:
        self._dimensions, self._seed = dimensions, seed
        self._drawn = np.empty((REPLICATES, dimensions, 0))

    def normals(self, count: int) -> Floats:
        """The first `count` points as standard normals, [replicate, dimension, sample]."""
        drawn = self._drawn
        if drawn.shape[-1] < count:
            from scipy.stats import qmc

            seeds = np.random.SeedSequence(self._seed).spawn(REPLICATES)
            engines = (qmc.Sobol(self._dimensions, seed=np.random.default_rng(s)) for s in seeds)
            points = np.array([each.random(max(count, FIRST_DRAWN)).T for each in engines])
            # Half a grid step keeps a point off zero, whose normal score is infinite.
            self._drawn = drawn = special.ndtri(points + 2.0**-31)
        return drawn[:, :, :count]


def sampled_nodes(
    book: Book, profile: Profile, basis: Floats, line: Line, demand: Demand, normals: Floats
) -> tuple[Samples, Floats, Indices]:
    """Nodes, weights and replicates, from the `normals` of `Sequences`."""
    axis, cross, count = basis[:, 0], basis[:, 1:], normals.shape[-1]
    low, centre, high = _places(profile, demand)
    variance = float(np.interp(centre, profile.places, profile.variance))
    modes = []
    if demand.tail is not None:
        modes = other_modes(book, axis, max(demand.start, USUAL_LOSS * demand.reach), demand.tail)
    for mode in modes:
        there = float(np.einsum("d,d", mode.normals, axis))
        low, high = min(low, there - MODE_WIDTH), max(high, there + MODE_WIDTH)
    proposal = Proposal(book, basis, centre, variance, modes)
    across, samples, along, weights = [], [], [], []
    for replicate, drawn in enumerate(normals):
        plain, (wide, ratios) = drawn[:-1], proposal.apply(drawn)
        places, own = line.nodes(replicate / REPLICATES)
        distance = np.maximum(np.maximum(low - places, places - high), 0)
        halvings = np.minimum(np.ceil(distance / HALVING_DISTANCE), MOST_HALVINGS).astype(np.intp)
        counts = np.maximum(count >> halvings, 1)
        place, sample = np.nonzero(np.arange(count) < counts[:, None])
        # Good years keep plain samples, so that the bulk of the mass has no noisy weights.
        sample += count * (places[place] > low - MOST_HALVINGS * HALVING_DISTANCE)
        across.append(times(cross, np.hstack([plain, wide])).T)
        samples.append(sample + 2 * count * replicate)
        along.append(places[place])
        weights.append((own / counts)[place] * np.append(np.ones(count), ratios)[sample])
    groups = np.repeat(np.arange(REPLICATES), [len(own) for own in weights])
    nodes = Samples(book.copula, axis, np.vstack(across), np.hstack(samples), np.hstack(along))
    return nodes, np.concatenate(weights) / REPLICATES, groups


def _places(profile: Profile, demand: Demand) -> tuple[float, float, float]:
    """Where on the axis the losses in question begin, are likeliest, and are all passed."""
    if demand.tail is None:
        return -np.inf, -np.inf, np.inf
    spread, worst = np.sqrt(profile.variance), -special.ndtri(demand.tail)

    def first(curve: Floats, loss: float) -> float:
        return float(np.interp(loss, np.maximum.accumulate(curve), profile.places))

    start = demand.start or USUAL_START * demand.reach
    low = min(first(profile.mean + 1.5 * spread, start) - 0.3, worst - 0.7)
    centre = min(first(profile.mean + 0.5 * spread, 0.9 * demand.reach), worst + 0.3)
    return low, centre, min(first(profile.mean - spread, demand.reach), worst + 1.0)
