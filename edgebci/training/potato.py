"""The Riemannian potato, which keeps outliers out of a class's mean (Kalunga 2016, eq. 14)."""

import math
from typing import NamedTuple

import numpy as np

from edgebci.decoders.means import Means
from edgebci.kernels.geodesic import geodesic_workspace, inductive_mean
from edgebci.kernels.jit import Floats, Ints

_FEWEST = 3


class Centre(NamedTuple):
    """The mean of the matrices that were kept, their mean distance to it, and which they are."""

    mean: Floats
    spread: float
    kept: Ints


def find_centre(matrices: Floats, z_limit: float = math.inf) -> Centre:
    """Average (count, n, n) matrices, dropping those above a geometric z-score until none is."""
    kept = np.arange(len(matrices))
    mean, work = np.empty_like(matrices[0]), geodesic_workspace(matrices.shape[1])
    while True:
        if not inductive_mean(matrices[kept], mean, work):
            raise ValueError("a matrix is not positive definite")
        distances = np.array(Means(matrices[kept]).distances(mean))
        logs = np.log(np.maximum(distances, 1e-12))
        inliers = (logs - logs.mean()) / max(logs.std(), 1e-6) <= z_limit
        if inliers.all() or inliers.sum() < _FEWEST:
            return Centre(mean, float(distances.mean()), kept)
        kept = kept[inliers]
