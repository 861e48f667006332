"""A Gaussian process's hyperparameters and weights, by GPyTorch. No other module imports torch.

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

_LENGTH_SCALES = (0.2, 200.0)  # in standard deviations of the training points
_NUGGETS = (1e-10, 0.3)
_MAX_EVALUATIONS = 40


class SharedKernelGP(gpytorch.models.ExactGP):
    """A zero-mean process of unit variance, whose raw parameters are logarithms."""

    def __init__(self, inputs: torch.Tensor, targets: torch.Tensor, smoothness: float) -> None:
        def logarithmic() -> gpytorch.constraints.Positive:
            return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)

        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=logarithmic())
        super().__init__(inputs, targets, likelihood)
        shape = {"ard_num_dims": inputs.shape[1], "lengthscale_constraint": logarithmic()}
        self.kernel = (
            gpytorch.kernels.RBFKernel(**shape)
            if smoothness == np.inf
            else gpytorch.kernels.MaternKernel(nu=smoothness, **shape)
        )
        self.double()

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        mean = torch.zeros(len(inputs), dtype=inputs.dtype)
        return gpytorch.distributions.MultivariateNormal(mean, self.kernel(inputs))

    def set_logarithms(self, values: Floats) -> None:
        """Set the length scales and, last, the nugget."""
        self.kernel.raw_lengthscale.data = torch.tensor(values[None, :-1])
        self.likelihood.raw_noise.data = torch.tensor(values[-1:])

    def covariance(self) -> torch.Tensor:
        """Return that of the training points."""
        (inputs,) = self.train_inputs
        nugget = self.likelihood.noise * torch.eye(len(inputs), dtype=inputs.dtype)
        return self.kernel(inputs).to_dense() + nugget


def tune_and_solve(
    inputs: Floats, targets: Floats, smoothness: float, length: float, leading: int
) -> tuple[Floats, Floats]:
    """Return the logarithms of the length scales and the nugget, and the weights of the points.

    The `leading` points tune a Matérn kernel of that smoothness, starting from one length scale.
    """
    with _one_thread(), _as_fit_error():
        logarithms = _tune(inputs[:leading], targets[:leading], smoothness, length)
        model = SharedKernelGP(torch.tensor(inputs), torch.tensor(targets[:, 0]), smoothness)
        model.set_logarithms(logarithms)
        with torch.no_grad():
            factor = torch.linalg.cholesky(model.covariance())
            return logarithms, torch.cholesky_solve(torch.tensor(targets), factor).numpy()


def _tune(inputs: Floats, targets: Floats, smoothness: float, length: float) -> Floats:
    """Maximise the marginal likelihood, with each output's variance profiled out.

    Outputs count in proportion to their size, so that faint components do not set the kernel.
    """
    sizes = np.sqrt(np.square(targets).mean(axis=0)) + 1e-150
    shares, columns = torch.tensor(sizes / sizes.sum()), torch.tensor(targets / sizes)
    model = SharedKernelGP(torch.tensor(inputs), columns[:, 0], smoothness)
    raw = (model.kernel.raw_lengthscale, model.likelihood.raw_noise)

    def loss(logarithms: Floats) -> tuple[float, Floats]:
        model.set_logarithms(logarithms)
        covariance = model.covariance()
        factor = torch.linalg.cholesky(covariance.detach())
        white = torch.linalg.solve_triangular(factor, columns, upper=False)
        misfit = white.square().sum(dim=0) + 1e-300
        value = 0.5 * (shares * torch.log(misfit / len(white))).sum()
        value += factor.diagonal().log().mean()
        # Its slope in the covariance has a closed form, which spares the way back through Cholesky.
        weights = torch.linalg.solve_triangular(factor.T, white, upper=True)
        slope = (
            torch.cholesky_inverse(factor) / len(white) - (weights * shares / misfit) @ weights.T
        )
        gradients = torch.autograd.grad(covariance, raw, 0.5 * slope)
        return value.item(), torch.cat([gradient.ravel() for gradient in gradients]).numpy()

    dimension = inputs.shape[1]
    return minimize(
        loss,
        np.log([length] * dimension + [1e-5]),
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
