"""A set of class means, the distances to them, and moving them within a bound."""

import numpy as np

from edgebci.kernels.distance import distance_buffers, riemann_distances, set_mean
from edgebci.kernels.geodesic import geodesic_step, geodesic_workspace
from edgebci.kernels.jit import Floats


class Means:
    """Positive definite `matrices`, (count, n, n), kept ready for measuring distances."""

    def __init__(self, matrices: Floats) -> None:
        self.matrices = np.array(matrices, order="C")
        self._whiteners, self._work = distance_buffers(*matrices.shape[:2])
        self._distances = np.zeros(len(matrices))
        for index in range(len(matrices)):
            self.refresh(index)

    def refresh(self, index: int) -> None:
        """Take note that one of `matrices` has changed."""
        if not set_mean(self._whiteners, index, self.matrices[index], self._work):
            raise ValueError("a mean is not positive definite")

    def distances(self, matrix: Floats) -> list[float] | None:
        """Measure from `matrix` to each mean; None unless it is finite and positive definite."""
        if riemann_distances(matrix, self._whiteners, self._work, self._distances):
            distances: list[float] = self._distances.tolist()
            return distances
        return None


class TetheredMeans(Means):
    """Means that can adapt, but never further than `reach` from where they started."""

    def __init__(self, matrices: Floats, reach: Floats) -> None:
        super().__init__(matrices)
        self.anchors = Means(matrices)
        self._reach = reach
        self._moved = np.array(matrices[0])
        self._scratch = geodesic_workspace(matrices.shape[1])
        # Loads the kernel now: the first real step comes mid-loop, where compiling would be late.
        geodesic_step(self._moved, self.matrices[0], 0.5, self._scratch)

    def move(self, index: int, toward: Floats, share: float) -> None:
        """Step along the geodesic. A target that is not positive definite moves nothing."""
        self._moved[:] = self.matrices[index]
        if not geodesic_step(self._moved, toward, share, self._scratch):
            return
        if (drifts := self.anchors.distances(self._moved)) is None:
            return
        if (drift := drifts[index]) > self._reach[index]:
            back = 1.0 - self._reach[index] / drift
            if not geodesic_step(self._moved, self.anchors.matrices[index], back, self._scratch):
                return
        self.matrices[index] = self._moved
        self.refresh(index)
