"""Regression on nearest neighbours: how some outputs depend on some parameters, over their draws.

The expected information about a *target*, which is a subset of the parameters, needs the
distribution of the outputs when the target is known. No two draws share a value of the target, so
that distribution is estimated from each draw's neighbours. A local linear regression gives its
mean, and the neighbours' residuals give its spread and its shape.

All outputs here are in units of their noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from emuinfer.core.arrays import Array, Floats

# These sizes are judgements. Fewer neighbours follow a sharper bend, and give noisier estimates.
_NEIGHBOURS_PER_COEFFICIENT = (3, 8, 24)  # of a local linear fit; the best of these is taken
_MOST_DIMENSIONS = 4  # beyond which no draws are near enough for a local fit
_SPREAD_NEIGHBOURS = 12  # from which the spread around each draw is estimated
_LEAST_GROUP = 120  # draws, since each group must support an estimate of information by itself

# The kernel that scores residuals is Student's, whose heavy tails let no single draw decide.
_KERNEL_WIDTH = 0.2  # in the residuals' sds, which is added to the noise
_KERNEL_DEGREES = 4


class _Smoother(NamedTuple):
    """A local linear fit that predicts each draw from its neighbours, leaving that draw out."""

    weights: csr_array  # (draw, draw), which map the outputs to their predictions
    noise_gains: Floats  # (draw, 1): √(1 + Σ w²), by which prediction magnifies a residual's sd


class LocalRegression:
    """The neighbours of each of some draws, with the regressions and statistics that they allow.

    Args:
        points: The target parameters, with a row for each draw.
    """

    def __init__(self, points: Floats) -> None:
        draw_count, dimension = points.shape
        self._points = (points - points.mean(axis=0)) / points.std(axis=0)
        self._linear_basis, _ = np.linalg.qr(np.c_[np.ones(draw_count), self._points])

        self._smoothers = []  # from the finest to the coarsest
        if dimension <= _MOST_DIMENSIONS:
            for per_coefficient in _NEIGHBOURS_PER_COEFFICIENT:
                neighbour_count = per_coefficient * (dimension + 1)
                if neighbour_count < draw_count / 2:
                    self._smoothers.append(self._build_smoother(neighbour_count))

        # A draw is grouped by its neighbours in the other half of the draws, so that its own
        # residual cannot decide its group.
        self._halves: list[Array] = np.array_split(np.arange(draw_count), 2)
        first, second = self._halves
        self._neighbours = np.vstack(
            [self._nearest_among(first, second), self._nearest_among(second, first)]
        )

    def residuals(self, outputs: Floats) -> tuple[Floats, Floats]:
        """Return the residuals of the regression that fits best, and residuals to compare them to.

        Those are of the next coarser regression if the best is the finest, since a finer one might
        then do better still. Otherwise they are the best's own.
        """
        of_global_fit = outputs - self._linear_basis @ (self._linear_basis.T @ outputs)
        candidates = [
            (of_global_fit - smoother.weights @ of_global_fit) / smoother.noise_gains
            for smoother in self._smoothers
        ]
        candidates.append(of_global_fit)
        best = int(np.argmin([np.log1p(np.square(residuals)).sum() for residuals in candidates]))
        if best == 0 and len(candidates) > 1:
            return candidates[0], candidates[1]
        return candidates[best], candidates[best]

    def local_information(self, residuals: Floats) -> Floats:
        """Return ½ log det(I + C) for each draw, where C is its neighbours' residual covariance.

        That is the information which those residuals would hold if they were normal.
        """
        nearby = residuals[self._neighbours]  # (draw, neighbour, output)
        # det(I + AᵀA) = det(I + AAᵀ), so the smaller of the two products will do.
        has_few_outputs = nearby.shape[2] < _SPREAD_NEIGHBOURS
        products = nearby.mT @ nearby if has_few_outputs else nearby @ nearby.mT
        identity = np.eye(products.shape[2])
        return np.linalg.slogdet(products / _SPREAD_NEIGHBOURS + identity).logabsdet / 2

    def log_loss(self, residuals: Floats) -> float:
        """Return the mean negative log density of each residual, by a kernel on its neighbours'."""
        scaled = residuals / np.sqrt(1 + _KERNEL_WIDTH**2 * residuals.var(axis=0))
        squared_distances = np.square(scaled[self._neighbours] - scaled[:, None]).sum(axis=2)
        exponent = -(_KERNEL_DEGREES + residuals.shape[1]) / 2
        kernels = (1 + squared_distances / _KERNEL_DEGREES) ** exponent
        return float(-np.log(kernels.mean(axis=1) + 1e-300).mean())

    def similar_groups(self, residuals: Floats) -> list[Array]:
        """Return groups of rows, around which the residuals have a similar spread and skew.

        Each half of the draws is split at the median of the spread, then again, and then at that of
        the skew, for as long as the groups stay large enough.
        """
        nearby = residuals[self._neighbours, 0]
        skews = np.power(nearby - nearby.mean(axis=1, keepdims=True), 3).mean(axis=1)
        spreads = self.local_information(residuals)
        groups = self._halves
        for statistic in (spreads, spreads, skews):
            if groups[-1].size < 2 * _LEAST_GROUP:
                break
            smaller_groups = []
            for rows in groups:
                smaller_groups += np.array_split(rows[np.argsort(statistic[rows])], 2)
            groups = smaller_groups
        return groups

    def _nearest_among(self, rows: Array, candidate_rows: Array) -> Array:
        """Return, for each of some rows, its nearest neighbours among the candidates."""
        tree = KDTree(self._points[candidate_rows])
        _, nearest = tree.query(self._points[rows], _SPREAD_NEIGHBOURS)
        return candidate_rows[nearest]

    def _build_smoother(self, neighbour_count: int) -> _Smoother:
        """Fit a plane through each draw's neighbours, and keep the weights of its intercept."""
        points = self._points
        draw_count = len(points)
        _, nearest = KDTree(points).query(points, neighbour_count + 1)
        # Leave each draw out of its own fit. It need not come first, since a chain repeats draws.
        is_itself = nearest == np.arange(draw_count)[:, None]
        itself_last = is_itself.argsort(axis=1, kind="stable")
        neighbours = np.take_along_axis(nearest, itself_last[:, :-1], axis=1)

        designs = np.dstack([np.ones(neighbours.shape), points[neighbours] - points[:, None]])
        weights = np.linalg.pinv(designs, rcond=1e-8)[:, 0]
        row_starts = np.arange(draw_count + 1) * neighbour_count
        matrix = csr_array(
            (weights.ravel(), neighbours.ravel(), row_starts), shape=(draw_count, draw_count)
        )
        return _Smoother(matrix, np.sqrt(1 + np.square(weights).sum(axis=1, keepdims=True)))
