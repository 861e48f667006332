"""The fit of a preset's neural network to its runs, by torch."""

import numpy as np
import torch

from emuinfer.study.people import waves

WIDTH, BLOCKS, BATCH = 128, 3, 256
LEARNING_RATE, MAX_GRADIENT = 5e-3, 1.0
LEAST_AMPLITUDE = 0.5  # mmHg; the error of a flatter wave is taken relative to this
WEIGHT_OF_QUANTITIES = 0.3  # in the loss, beside that of the waves


class Soap:
    """Adam in the eigenvectors of the gradients' covariance (Vyas et al. 2024, arXiv:2409.11321).

    On a smooth function with no noise, it reaches a far smaller error than Adam does.
    """

    MOMENTUM, MEMORY, STEPS_PER_BASIS = 0.95, 0.99, 40

    def __init__(self, weights: torch.Tensor) -> None:
        self.weights = weights
        self.matrices = torch.atleast_2d(weights.data)
        self.mean, self.square = torch.zeros((2, *self.matrices.shape))
        self.covariances = [0.0, 0.0]  # of the rows, and of the columns
        self.steps = 0

    def step(self, rate: float) -> None:
        """Move the weights against their gradient, and clear it."""
        gradient, self.weights.grad = torch.atleast_2d(self.weights.grad), None
        self.covariances = [
            self.MEMORY * old + new
            for old, new in zip(
                self.covariances, (gradient @ gradient.mT, gradient.mT @ gradient), strict=True
            )
        ]
        if self.steps % self.STEPS_PER_BASIS == 0 or self.steps < self.STEPS_PER_BASIS:
            self.left, self.right = map(_eigenvectors, self.covariances)
        self.steps += 1
        self.mean.lerp_(gradient, 1 - self.MOMENTUM)
        self.square.lerp_((self.left.mT @ gradient @ self.right).square(), 1 - self.MEMORY)
        scale = (self.square / (1 - self.MEMORY**self.steps)).sqrt() + 1e-12
        direction = self.left.mT @ self.mean @ self.right / scale
        self.matrices -= rate * (self.left @ direction @ self.right.mT)


def _eigenvectors(matrices: torch.Tensor) -> torch.Tensor:
    """Return them as columns. torch's own routine can fail where eigenvalues repeat."""
    return torch.tensor(np.linalg.eigh(matrices.double().numpy()).eigenvectors, dtype=torch.float32)


def fit_network(
    inputs: np.ndarray,
    harmonics: np.ndarray,
    values: np.ndarray,
    is_logarithm: np.ndarray,
    steps: int,
) -> dict[str, np.ndarray]:
    """Return the weights that `waves.PresetNetwork` reads.

    Args:
        inputs: A row for each run.
        harmonics: Its waves, as (run, landmark, harmonic).
        values: Its derived quantities.
        is_logarithm: Which of those are learnt as logarithms.
        steps: Of the optimiser.
    """
    torch.manual_seed(0)
    torch.set_num_threads(1)
    targets = np.where(is_logarithm, np.log(np.abs(values) + 1e-12), values)
    inflows, periods = waves.inflow_shapes(inputs), np.exp(inputs[:, waves.PERIOD, None, None])
    amplitudes = np.linalg.norm(harmonics[..., 1:], axis=-1)
    # Each output is learnt as an offset and a multiple of a number near 1.
    offsets = np.zeros((harmonics.shape[1], waves.OUTPUTS_PER_LANDMARK))
    offsets[:, 0], offsets[:, 1] = (
        np.log(harmonics[..., 0].real).mean(0),
        np.log(amplitudes).mean(0),
    )
    offsets[:, 2] = np.log(_typical_delays(harmonics, inflows, periods))
    scales = np.repeat([0.3, 0.3, 0.03], [3, 2 * waves.HARMONICS, 2 * waves.HARMONICS])
    constants = {
        "centre": inputs.mean(axis=0),
        "scale": inputs.std(axis=0),
        "offsets": offsets[:, None],
        "scales": scales,
        "target_centre": targets.mean(axis=0),
        "target_scale": targets.std(axis=0),
    }
    fixed = {name: torch.tensor(array, dtype=torch.float32) for name, array in constants.items()}
    free = {
        "first": torch.randn(inputs.shape[1], WIDTH) / inputs.shape[1] ** 0.5,
        "bias": torch.zeros(WIDTH),
        "hidden": 0.5 * torch.randn(BLOCKS, 2, WIDTH, WIDTH) / WIDTH**0.5,
        "hidden_bias": torch.zeros(BLOCKS, WIDTH),
        "to_waves": torch.zeros(len(offsets), WIDTH, len(scales)),
        "wave_bias": torch.zeros(len(offsets), 1, len(scales)),
        "to_quantities": torch.zeros(WIDTH, values.shape[1]),
        "quantity_bias": torch.zeros(values.shape[1]),
    }
    optimisers = [Soap(weights.requires_grad_()) for weights in free.values()]
    columns = [
        torch.tensor(array, dtype=torch.complex64 if np.iscomplexobj(array) else torch.float32)
        for array in (inputs, inflows[:, None], periods, harmonics, amplitudes, targets)
    ]
    for step in range(steps):
        rows = torch.randint(len(inputs), (BATCH,))
        _loss(_combined(free, fixed), fixed, *(column[rows] for column in columns)).backward()
        torch.nn.utils.clip_grad_norm_(free.values(), MAX_GRADIENT)
        for optimiser in optimisers:
            optimiser.step(LEARNING_RATE * min(step / 200, 1) * (1 - step / steps) ** 1.5)
    weights = {name: array.detach().numpy() for name, array in _combined(free, fixed).items()}
    return weights | {"is_logarithm": is_logarithm}


def _typical_delays(harmonics: np.ndarray, inflows: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the median time by which each landmark's upstroke follows the inflow's, in s."""
    points, orders = 512, np.arange(waves.HARMONICS + 1)

    def upstrokes(rows: np.ndarray) -> np.ndarray:
        return np.fft.irfft(1j * orders * rows[:1000], points).argmax(axis=-1) / points

    of_inflow = upstrokes(np.pad(inflows, ((0, 0), (1, 0))))
    shares = (upstrokes(harmonics) - of_inflow[:, None] + 0.1) % 1 - 0.1
    return np.median(shares * periods[:1000, 0], axis=0).clip(min=0.002)


def _combined(free: dict, fixed: dict) -> dict[str, torch.Tensor]:
    """Fold the offsets and the scales into the weights."""
    return free | {
        "centre": fixed["centre"],
        "scale": fixed["scale"],
        "to_waves": free["to_waves"] * fixed["scales"],
        "wave_bias": free["wave_bias"] * fixed["scales"] + fixed["offsets"],
        "to_quantities": free["to_quantities"] * fixed["target_scale"],
        "quantity_bias": free["quantity_bias"] * fixed["target_scale"] + fixed["target_centre"],
    }


def _loss(weights: dict, fixed: dict, *batch: torch.Tensor) -> torch.Tensor:
    """Return the mean relative error of the waves, with a share of that of the quantities."""
    inputs, inflows, periods, harmonics, amplitudes, targets = batch
    hidden = waves.last_hidden_layer(weights, inputs, torch)
    outputs = (hidden @ weights["to_waves"] + weights["wave_bias"]).transpose(0, 1)
    means, pulses = waves.wave_from(outputs, inflows, periods, torch)
    squares = torch.view_as_real(pulses - harmonics[..., 1:]).square().sum((-2, -1))
    squares = squares + (means[..., 0] - harmonics[..., 0].real).square() / 2
    quantities = hidden @ weights["to_quantities"] + weights["quantity_bias"]
    of_quantities = ((quantities - targets) / fixed["target_scale"]).abs().mean()
    return (
        (squares + 1e-12).sqrt() / amplitudes.clip(min=LEAST_AMPLITUDE)
    ).mean() + WEIGHT_OF_QUANTITIES * of_quantities
