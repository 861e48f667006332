"""Three tasks of the benchmark sbibm (Lueckmann et al. 2021), written from their definitions.

Each has a likelihood that can be written down, and stands here in two forms: as a bare
log-likelihood, and as a simulator with a signal's own `log_likelihood`. An observation is drawn
from the task itself, and its posterior is known by quadrature or by importance sampling.
"""

import numpy as np

from emuinfer import Parameter, Problem, Signal
from scripts.battery.case import Case, Moments, with_true_moments


class TwoMoons:
    """A point lies on a noisy half circle, whose centre is folded in the sum of the parameters."""

    bound, size = 1, 2

    def outputs(self, theta: np.ndarray) -> np.ndarray:
        """Return the centre of the circle."""
        a, b = theta.T
        return np.stack([0.25 - abs(a + b) / np.sqrt(2), (b - a) / np.sqrt(2)], axis=-1)

    def observe(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw an observation."""
        angle, radius = rng.uniform(-np.pi / 2, np.pi / 2), rng.normal(0.1, 0.01)
        return self.outputs(theta) + radius * np.array([np.cos(angle), np.sin(angle)])

    def log_likelihood(self, errors: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Return it for the observation less the outputs, up to a constant."""
        radius = np.linalg.norm(errors, axis=-1)
        on_circle = -0.5 * ((radius - 0.1) / 0.01) ** 2 - np.log(radius)
        return np.where(errors[..., 0] > 0, on_circle, -np.inf)

    def features(self, theta: np.ndarray) -> np.ndarray:
        """Return the quantities whose moments are compared: the parameters, and a moon's shape."""
        return np.hstack([theta, self.outputs(theta)])

    def weighted_points(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a fine grid over the prior, with its log weights."""
        steps = self.bound * (np.arange(-500, 500) + 0.5) / 500
        points = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        return points, self.log_likelihood(observed - self.outputs(points), points)


class GaussianMixture(TwoMoons):
    """A point lies round the parameters, with an sd of either 1 or 0.1."""

    bound = 10

    def outputs(self, theta):
        """Return the parameters themselves."""
        return theta

    def observe(self, theta, rng):
        """Draw an observation."""
        return rng.normal(theta, rng.choice([1, 0.1]))

    def log_likelihood(self, errors, theta):
        """Return it for the observation less the outputs, up to a constant."""
        squares = np.square(errors).sum(axis=-1)
        return np.logaddexp(-squares / 2, np.log(100) - 100 * squares / 2)

    def features(self, theta):
        """Return the parameters."""
        return theta


class Slcp(TwoMoons):
    """Four points are normal, with the parameters as their means, squared sds and correlation."""

    bound, size = 3, 5

    def outputs(self, theta):
        """Return the means of the four points."""
        return np.tile(theta[..., :2], 4)

    def observe(self, theta, rng):
        """Draw an observation."""
        sds, correlation = theta[2:4] ** 2, np.tanh(theta[4])
        covariance = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]
        return rng.multivariate_normal(theta[:2], covariance, 4).ravel()

    def log_likelihood(self, errors, theta):
        """Return it for the observation less the outputs, up to a constant."""
        first_sd, second_sd = theta[..., [2]] ** 2, theta[..., [3]] ** 2
        correlation = np.tanh(theta[..., [4]])
        x, y = errors[..., ::2] / first_sd, errors[..., 1::2] / second_sd
        squares = (x**2 + y**2 - 2 * correlation * x * y) / (1 - correlation**2)
        log_scale = np.log(first_sd * second_sd * np.sqrt(1 - correlation**2))
        return (-squares / 2 - log_scale).sum(axis=-1)

    def features(self, theta):
        """Return the parameters, and the sizes of those whose signs are unknown."""
        return np.hstack([theta, np.abs(theta[:, 2:4])])

    def weighted_points(self, observed):
        """Return weighted points of one of the four mirrored modes, and their images.

        The other three parameters are uniform. Given those, the means are drawn from their own
        normal distribution, whose density is the likelihood of the average point.
        """
        rng, count = np.random.default_rng(0), 2_000_000
        shapes = rng.uniform([0, 0, -3], 3, (count, 3))
        sds, correlations = shapes[:, :2] ** 2 / 2, np.tanh(shapes[:, 2])
        x, y = rng.standard_normal((2, count))
        offsets = sds * np.column_stack([x, correlations * x + np.sqrt(1 - correlations**2) * y])
        points = np.hstack([observed.reshape(4, 2).mean(axis=0) + offsets, shapes])
        log_proposed = -(x**2 + y**2) / 2 - np.log(sds.prod(axis=1) * np.sqrt(1 - correlations**2))
        log_weights = self.log_likelihood(observed - self.outputs(points), points) - log_proposed
        is_inside = np.abs(points).max(axis=1) < 3
        matters = is_inside & (log_weights > log_weights[is_inside].max() - 14)
        images = [points[matters] * [1, 1, a, b, 1] for a in (1, -1) for b in (1, -1)]
        return np.vstack(images), np.tile(log_weights[matters], 4)


def case(task: TwoMoons, seed: int, is_bare: bool) -> Case:
    """Return a task with one observation, whose parameters are drawn from the prior's middle."""
    rng = np.random.default_rng([3, seed])
    truth = task.bound * rng.uniform(0.2, 0.9, task.size) * rng.choice([-1, 1], task.size)
    observed = task.observe(truth, rng)
    parameters = [Parameter(f"t{i}", -task.bound, task.bound) for i in range(task.size)]

    def bare(theta: np.ndarray) -> np.ndarray:
        return task.log_likelihood(observed - task.outputs(theta), theta)

    def terms(values: np.ndarray, outputs: np.ndarray, by_name: dict) -> np.ndarray:
        whole = task.log_likelihood(values - outputs, np.array([*by_name.values()]))
        return np.full(observed.size, whole / observed.size)

    def subject() -> tuple:
        if is_bare:
            return (Problem.from_log_likelihood(bare, parameters),)
        return (Problem(task.outputs, parameters, Signal("x", observed, log_likelihood=terms)),)

    def moments(result) -> Moments:
        points, log_weights = task.weighted_points(observed)
        pairs = zip(task.features(result.thetas()).T, task.features(points).T, strict=True)
        return [with_true_moments(draws, values, log_weights) for draws, values in pairs]

    return Case(subject, moments, {"min_ess": 1000}, noise=None)


def cases() -> dict[str, Case]:
    """Return the cases by name."""
    tasks = {"two moons": TwoMoons(), "Gaussian mixture": GaussianMixture(), "SLCP": Slcp()}
    return {
        f"{name}, {form}, {seed}": case(task, seed, form == "bare")
        for name, task in tasks.items()
        for form in ("bare", "signal")
        for seed in range(2)
    }
