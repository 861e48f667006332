"""Fitting a Gaussian process with GPyTorch. No other module imports torch.

Everything is float64 and factorised by Cholesky. Left to itself GPyTorch changes to conjugate
gradients above 800 points, which ruins the fit of a simulator that has no noise.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize

from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import (
    MANY,
    MATERN52,
    RBF,
    Process,
    features_of,
    predict_mean,
    trend_size,
)
from emuinfer.emulation.whitening import farthest, whiten

_LENGTH_SCALES = (0.2, 200.0)  # in standard deviations of the training points
_NUGGETS = (1e-10, 0.3)
_MAX_TUNING_POINTS = 400  # the first ones; more barely move the hyperparameters, at a cubic cost
_MAX_EVALUATIONS = 40
_MOST_KNOTS = 1200  # in many dimensions, where more would make a move dearer than a solve
_PROBES = 100  # points at which slopes are taken


class SharedKernelGP(gpytorch.models.ExactGP):
    """A zero-mean process of unit variance, whose raw parameters are logarithms."""

    def __init__(self, inputs: torch.Tensor, targets: torch.Tensor, kernel: int) -> None:
        def logarithmic() -> gpytorch.constraints.Positive:
            return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)

        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=logarithmic())
        super().__init__(inputs, targets, likelihood)
        shape = {"ard_num_dims": inputs.shape[1], "lengthscale_constraint": logarithmic()}
        self.kernel = (
            gpytorch.kernels.RBFKernel(**shape)
            if kernel == RBF
            else gpytorch.kernels.MaternKernel(nu=2.5 if kernel == MATERN52 else 1.5, **shape)
        )
        self.double()

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        mean = torch.zeros(len(inputs), dtype=inputs.dtype)
        return gpytorch.distributions.MultivariateNormal(mean, self.kernel(inputs))

    def set_logarithms(self, values: Floats) -> None:
        """Set the length scales and, last, the nugget."""
        self.kernel.raw_lengthscale.data = torch.tensor(values[None, :-1])
        self.likelihood.raw_noise.data = torch.tensor(values[-1:])

    def factor(self) -> torch.Tensor:
        """Return the Cholesky factor of the training points' covariance."""
        (inputs,) = self.train_inputs
        nugget = self.likelihood.noise * torch.eye(len(inputs), dtype=inputs.dtype)
        return torch.linalg.cholesky(self.kernel(inputs).to_dense() + nugget)


def fit_process(points: Floats, targets: Floats, kernel: int, degree: int) -> Process:
    """Fit a polynomial trend by least squares, and a process to what it leaves.

    In many dimensions a first fit shows the few directions in which that bends (its active
    subspace; Constantine 2015), and the second has its length scales along those.
    """
    if points.shape[1] <= MANY:
        return _fit(points, targets, kernel, degree, whiten(points))
    spread = points.std(axis=0) + 1e-15
    few = slice(_MOST_KNOTS)
    first = _fit(points[few], targets[few], kernel, 1, (points.mean(axis=0), np.diag(1 / spread)))
    frame = first.centre, _active_axes(first, points[:_PROBES], spread) / spread
    if len(points) <= _MOST_KNOTS:
        return _fit(points, targets, kernel, 1, frame)
    # Those that tune the kernel stay, and the rest of the knots go where the points are sparse.
    scaled = points @ first.transform.T
    added = farthest(
        scaled[_MAX_TUNING_POINTS:], scaled[:_MAX_TUNING_POINTS], _MOST_KNOTS - _MAX_TUNING_POINTS
    )
    knots = np.append(np.arange(_MAX_TUNING_POINTS), _MAX_TUNING_POINTS + added)
    return _regressed(_fit(points[knots], targets[knots], kernel, 1, frame), points, targets)


def _regressed(process: Process, points: Floats, targets: Floats) -> Process:
    """Weigh the same features to fit more points than there are knots.

    This is the subset of regressors (Rasmussen and Williams 2006, section 8.3.1).
    """
    features, count = features_of(process, points), process.knots.shape[1]
    normal = features.T @ features
    normal[:count, :count] += process.nugget * features[:count, :count]
    normal += np.diag(1e-13 * normal.diagonal())
    weights = np.linalg.solve(normal, features.T @ targets)
    return process._replace(weights=np.ascontiguousarray(weights.T))


def _active_axes(process: Process, points: Floats, spread: Floats) -> Floats:
    """Return the principal axes, as rows, of how the outputs' slopes vary among some points."""
    here = predict_mean(process, points)
    slopes = np.array(
        [predict_mean(process, points + step) - here for step in np.diag(0.01 * spread)]
    )
    changes = (slopes - slopes.mean(axis=1, keepdims=True)).reshape(spread.size, -1)
    return np.linalg.eigh(changes @ changes.T)[1].T[::-1]


def _fit(
    points: Floats, targets: Floats, kernel: int, degree: int, frame: tuple[Floats, Floats]
) -> Process:
    """The frame is a centre, and a map to the axes that each have a length scale."""
    (count, dimension), (centre, whitening) = points.shape, frame
    while degree > 0 and count < trend_size(dimension, degree) + 2:
        degree -= 1
    whitened = (points - centre) @ whitening.T
    bare = Process(
        centre,
        whitening,
        knots=np.empty((dimension, 0)),
        weights=np.empty((0, trend_size(dimension, degree))),
        variances=np.empty(0),
        nugget=0.0,
        kernel=kernel,
        degree=degree,
    )
    terms = features_of(bare, points)
    remainder = targets - terms @ np.linalg.lstsq(terms, targets)[0]
    with _one_thread(), _as_fit_error():
        logarithms = _tune(whitened[:_MAX_TUNING_POINTS], remainder[:_MAX_TUNING_POINTS], kernel)
        model = SharedKernelGP(torch.tensor(whitened), torch.tensor(remainder[:, 0]), kernel)
        model.set_logarithms(logarithms)
        with torch.no_grad():
            solved = torch.cholesky_solve(torch.tensor(remainder), model.factor()).numpy()
    lengths = np.exp(logarithms[:-1])
    bare = bare._replace(transform=np.ascontiguousarray(whitening / lengths[:, None]))
    trend = np.linalg.lstsq(features_of(bare, points), targets - remainder)[0]
    return bare._replace(
        knots=np.ascontiguousarray((whitened / lengths).T),
        weights=np.ascontiguousarray(np.vstack([solved, trend]).T),
        variances=(remainder * solved).mean(axis=0),
        nugget=float(np.exp(logarithms[-1])),
    )


def _tune(inputs: Floats, targets: Floats, kernel: int) -> Floats:
    """Maximise the marginal likelihood, with each output's variance profiled out.

    Outputs count in proportion to their size, so that faint components do not set the kernel.
    """
    sizes = np.sqrt(np.square(targets).mean(axis=0)) + 1e-150
    shares, columns = torch.tensor(sizes / sizes.sum()), torch.tensor(targets / sizes)
    model = SharedKernelGP(torch.tensor(inputs), columns[:, 0], kernel)
    raw = (model.kernel.raw_lengthscale, model.likelihood.raw_noise)

    def loss(logarithms: Floats) -> tuple[float, Floats]:
        model.set_logarithms(logarithms)
        factor = model.factor()
        misfit = torch.linalg.solve_triangular(factor, columns, upper=False).square().mean(dim=0)
        value = 0.5 * (shares * torch.log(misfit + 1e-300)).sum() + factor.diagonal().log().mean()
        gradients = torch.autograd.grad(value, raw)
        return value.item(), torch.cat([gradient.ravel() for gradient in gradients]).numpy()

    dimension = inputs.shape[1]
    return minimize(
        loss,
        np.log([4.0 if dimension <= MANY else 2 * dimension**0.5] * dimension + [1e-5]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([_LENGTH_SCALES] * dimension + [_NUGGETS]),
        options={"maxfun": _MAX_EVALUATIONS, "ftol": 1e-5},
    ).x


@contextmanager
def _as_fit_error() -> Iterator[None]:
    try:
        yield
    except torch.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError("the covariance of the runs has no Cholesky factor") from error


@contextmanager
def _one_thread() -> Iterator[None]:
    """The same digits on any number of cores, and small matrices are faster so."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
