"""How some values depend on some columns of a set of draws, judged from each draw's neighbours."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from emuinfer.core.arrays import Array, Floats

_NEIGHBOURS = (3, 8, 24)  # for each coefficient of a local line
_MOST_COLUMNS = 4  # beyond which no draws are near enough for one
_FOR_SPREAD, _LEAST_GROUP = 12, 120  # draws
_BANDWIDTH, _FREEDOM = 0.2, 4  # of a kernel on the residuals, in their sds


class Neighbourhoods:
    """Values are in units of their noise."""

    def __init__(self, points: Floats) -> None:
        self._points = (points - points.mean(axis=0)) / points.std(axis=0)
        count, size = points.shape
        self._axes = np.linalg.qr(np.c_[np.ones(count), self._points])[0]
        counts = [own * (size + 1) for own in _NEIGHBOURS if size <= _MOST_COLUMNS]
        self._smoothers = [self._smoother(own) for own in counts if own < count / 2]
        # A draw is sorted by neighbours from the other half, so its own luck cannot sort it.
        self._halves: list[Array] = np.array_split(np.arange(count), 2)
        first, second = self._halves
        self._nearest = np.vstack(
            [
                other[KDTree(self._points[other]).query(self._points[own], _FOR_SPREAD)[1]]
                for own, other in ((first, second), (second, first))
            ]
        )

    def residuals(self, values: Floats) -> tuple[Floats, Floats]:
        """Return what the best local lines leave, and the next coarser if those are the finest."""
        straight = values - self._axes @ (self._axes.T @ values)
        fits = [(straight - own @ straight) / gains for own, gains in self._smoothers] + [straight]
        best = int(np.argmin([np.log1p(np.square(own)).sum() for own in fits]))
        return fits[best], fits[best or min(1, len(fits) - 1)]

    def spreads(self, residuals: Floats) -> Floats:
        """Return the information that each draw's neighbours would hold, if they were normal."""
        near = residuals[self._nearest]
        products = near.mT @ near if near.shape[2] < _FOR_SPREAD else near @ near.mT
        return np.linalg.slogdet(products / _FOR_SPREAD + np.eye(products.shape[2]))[1] / 2

    def surprise(self, residuals: Floats) -> float:
        """Return the mean negative log score of each draw's residual, given its neighbours'."""
        scaled = residuals / np.sqrt(1 + _BANDWIDTH**2 * residuals.var(axis=0))
        distances = np.square(scaled[self._nearest] - scaled[:, None]).sum(axis=2)
        tails = (1 + distances / _FREEDOM) ** (-(_FREEDOM + residuals.shape[1]) / 2)  # Student's
        return float(-np.log(tails.mean(axis=1) + 1e-300).mean())

    def groups(self, residuals: Floats) -> list[Array]:
        """Sort the draws into groups, round whose members the residuals spread and lean alike."""
        near, groups = residuals[self._nearest, 0], self._halves
        skews = np.power(near - near.mean(axis=1, keepdims=True), 3).mean(axis=1)
        spreads = self.spreads(residuals)
        for key in (spreads, spreads, skews):
            if groups[-1].size >= 2 * _LEAST_GROUP:
                ordered = (rows[np.argsort(key[rows])] for rows in groups)
                groups = [half for rows in ordered for half in np.array_split(rows, 2)]
        return groups

    def _smoother(self, count: int) -> tuple[csr_array, Floats]:
        """Return weights that predict each draw from others, and how they magnify a scatter."""
        points = self._points
        others = KDTree(points).query(points, count + 1)[1]
        is_own = others == np.arange(len(others))[:, None]  # a chain's repeats may come before it
        others = np.take_along_axis(others, is_own.argsort(axis=1, kind="stable")[:, :-1], axis=1)
        design = np.dstack([np.ones(others.shape), points[others] - points[:, None]])
        weights = np.linalg.pinv(design, rcond=1e-8)[:, 0]
        rows = np.arange(len(points) + 1) * count
        matrix = csr_array((weights.ravel(), others.ravel(), rows), shape=(len(points),) * 2)
        return matrix, np.sqrt(1 + np.square(weights).sum(axis=1, keepdims=True))
