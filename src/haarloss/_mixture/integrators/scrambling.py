"""Independent scramblings of Sobol's points, as standard normals.

Owen's (1995) scrambling swaps the halves of each binary interval at random. Its errors are nearer
to normal than those of a linear scrambling, so the scatter of a few replicates can be believed.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from ..._team import Team
from ..._types import Floats, Indices

# The replicates are drawn in this many tasks, each from a stream of its own.
TASKS = 2
# Below this many numbers, threads cost more than they save.
LEAST_SHARED = 2**17


def scrambled_normals(
    replicates: int, dimensions: int, count: int, seed: int, team: Team
) -> Floats:
    """[dimension, replicate, point] for a `count` of points that is a power of two."""
    strata = _strata(dimensions, count)
    normals = np.empty((dimensions, replicates, count))
    share = replicates // TASKS

    def draw(task: int) -> None:
        rng = np.random.default_rng([seed, count, task])
        flips = rng.integers(0, 2, (dimensions, share, count), np.uint8)
        # After each round, this is where every interval of the next finer size has gone.
        moved = np.zeros((dimensions, share, 1), np.int32)
        while (size := moved.shape[-1]) < count:
            first_halves = 2 * moved + flips[..., size : 2 * size]
            moved = np.stack([first_halves, first_halves ^ 1], axis=-1)
            moved = moved.reshape(dimensions, share, -1)
        for dimension in range(dimensions):
            within = rng.uniform(2.0**-20, 1 - 2.0**-20, (share, count))
            within += moved[dimension][:, strata[dimension]]
            special.ndtri(within / count, out=normals[dimension, task * share : (task + 1) * share])

    (team if normals.size >= LEAST_SHARED else Team(1)).run(draw, range(TASKS))
    return normals


@lru_cache(maxsize=4)
def _strata(dimensions: int, count: int) -> Indices:
    """Which of `count` equal intervals each coordinate of each point lies in."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random(count)
    return np.ascontiguousarray(points.T * count, np.intp)
