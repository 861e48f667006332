"""A Gaussian process's hyperparameters and weights, by GPyTorch. No other module imports torch.

The hyperparameters are a length scale for each axis, and the nugget η. They set the covariance
C = K + η I of the n training points, where K holds the kernel's correlations. Output j has its own
variance, whose maximum-likelihood estimate is q_j / n with q_j = y_jᵀ C⁻¹ y_j. With that put in,
minus the log marginal likelihood of each point is, but for a constant,

    loss = ½ Σ_j a_j log(q_j / n) + log det C / (2n).

The weights a_j sum to 1. They are proportional to the RMS of each output, so that faint principal
components do not set the kernel. With α_j = C⁻¹ y_j, the derivative has the closed form

    ∂loss/∂C = ½ (C⁻¹ / n − Σ_j a_j α_j α_jᵀ / q_j),

so autograd need only go from C to the hyperparameters, and not back through a Cholesky factor.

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

# The numbers below are judgements.
# In standard deviations of the training points. A design could hardly resolve a shorter scale, and
# at the longest an axis has next to no effect.
_LENGTH_SCALE_BOUNDS = (0.2, 200.0)
# The least nugget keeps C factorisable. The greatest keeps the process from calling it all noise.
_NUGGET_BOUNDS = (1e-10, 0.3)
_INITIAL_NUGGET = 1e-5  # about the middle of those bounds, on the log scale
# These stop L-BFGS-B. Each evaluation costs a Cholesky factorisation, and a job fits many times.
_MAX_EVALUATIONS = 40
_LOSS_TOLERANCE = 1e-5

# These keep an output that is all zeros from causing a division by zero.
_MIN_RMS = 1e-150
_MIN_QUADRATIC_FORM = 1e-300


class SharedKernelGP(gpytorch.models.ExactGP):
    """A process of zero mean and unit variance, whose raw parameters are logarithms.

    Args:
        inputs: The training points, (points, dimension).
        targets: One output at those points. GPyTorch requires it, but the covariance ignores it.
        smoothness: The ν of a Matérn kernel, or infinity for the RBF kernel.
    """

    def __init__(self, inputs: torch.Tensor, targets: torch.Tensor, smoothness: float) -> None:
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_log_constraint())
        super().__init__(inputs, targets, likelihood)
        options = {"ard_num_dims": inputs.shape[1], "lengthscale_constraint": _log_constraint()}
        if smoothness == np.inf:
            self.kernel = gpytorch.kernels.RBFKernel(**options)
        else:
            self.kernel = gpytorch.kernels.MaternKernel(nu=smoothness, **options)
        self.double()

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        """Return the prior at some points."""
        mean = torch.zeros(len(inputs), dtype=inputs.dtype)
        return gpytorch.distributions.MultivariateNormal(mean, self.kernel(inputs))

    def set_log_hyperparameters(self, log_hyperparameters: Floats) -> None:
        """Set the logarithms of the length scales and, last, that of the nugget."""
        self.kernel.raw_lengthscale.data = torch.tensor(log_hyperparameters[None, :-1])
        self.likelihood.raw_noise.data = torch.tensor(log_hyperparameters[-1:])

    def covariance(self) -> torch.Tensor:
        """Return the covariance C of the training points, which includes the nugget."""
        (inputs,) = self.train_inputs
        nugget = self.likelihood.noise * torch.eye(len(inputs), dtype=inputs.dtype)
        return self.kernel(inputs).to_dense() + nugget


def _log_constraint() -> gpytorch.constraints.Positive:
    """Return the constraint under which a raw parameter is the logarithm of the true one."""
    return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


def tune_and_solve(
    inputs: Floats,
    targets: Floats,
    smoothness: float,
    initial_length_scale: float,
    max_tuning_points: int,
) -> tuple[Floats, Floats]:
    """Tune the kernel on the first points, and solve for the weights of all the points.

    Args:
        inputs: The whitened training points, (points, dimension).
        targets: The values to fit, (points, outputs).
        smoothness: The ν of a Matérn kernel, or infinity for the RBF kernel.
        initial_length_scale: The value from which every length scale starts.
        max_tuning_points: How many of the points tune the kernel.

    Returns:
        The logarithms of the length scales and, last, of the nugget; and the weights α, with a
        column for each output.
    """
    with _one_thread(), _raising_numpy_errors():
        log_hyperparameters = _maximise_marginal_likelihood(
            inputs[:max_tuning_points],
            targets[:max_tuning_points],
            smoothness,
            initial_length_scale,
        )
        model = SharedKernelGP(torch.tensor(inputs), torch.tensor(targets[:, 0]), smoothness)
        model.set_log_hyperparameters(log_hyperparameters)
        with torch.no_grad():
            factor = torch.linalg.cholesky(model.covariance())
            return log_hyperparameters, torch.cholesky_solve(torch.tensor(targets), factor).numpy()


def _maximise_marginal_likelihood(
    inputs: Floats, targets: Floats, smoothness: float, initial_length_scale: float
) -> Floats:
    """Return the logarithms of the hyperparameters that minimise the module's loss."""
    count, dimension = inputs.shape
    target_rms = np.sqrt(np.square(targets).mean(axis=0)) + _MIN_RMS
    output_weights = torch.tensor(target_rms / target_rms.sum())  # a_j
    unit_targets = torch.tensor(targets / target_rms)  # y_j
    model = SharedKernelGP(torch.tensor(inputs), unit_targets[:, 0], smoothness)
    raw_parameters = (model.kernel.raw_lengthscale, model.likelihood.raw_noise)

    def loss_and_gradient(log_hyperparameters: Floats) -> tuple[float, Floats]:
        model.set_log_hyperparameters(log_hyperparameters)
        covariance = model.covariance()
        factor = torch.linalg.cholesky(covariance.detach())
        whitened = torch.linalg.solve_triangular(factor, unit_targets, upper=False)
        quadratic_forms = whitened.square().sum(dim=0) + _MIN_QUADRATIC_FORM  # q_j
        loss = 0.5 * (output_weights * torch.log(quadratic_forms / count)).sum()
        loss += factor.diagonal().log().mean()

        alphas = torch.linalg.solve_triangular(factor.T, whitened, upper=True)
        data_term = (alphas * output_weights / quadratic_forms) @ alphas.T
        by_covariance = 0.5 * (torch.cholesky_inverse(factor) / count - data_term)
        gradients = torch.autograd.grad(covariance, raw_parameters, by_covariance)
        return loss.item(), torch.cat([gradient.ravel() for gradient in gradients]).numpy()

    optimum = minimize(
        loss_and_gradient,
        np.log([initial_length_scale] * dimension + [_INITIAL_NUGGET]),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([_LENGTH_SCALE_BOUNDS] * dimension + [_NUGGET_BOUNDS]),
        options={"maxfun": _MAX_EVALUATIONS, "ftol": _LOSS_TOLERANCE},
    )
    return optimum.x


@contextmanager
def _raising_numpy_errors() -> Iterator[None]:
    """Turn torch's LinAlgError into numpy's, which callers can catch without importing torch."""
    try:
        yield
    except torch.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError("the covariance of the runs has no Cholesky factor") from error


@contextmanager
def _one_thread() -> Iterator[None]:
    """Run torch on one thread.

    That gives the same digits on any number of cores, and is faster for small matrices.
    """
    previous_count = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(previous_count)
