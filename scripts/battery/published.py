"""The battery's cases that need published data: the mice, real people and NIST's problems."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from emuinfer import Study
from scripts.battery import nist
from scripts.battery.case import Case, Moments, importance_sample, with_true_moments
from scripts.common import LARGE_MODELS, MICE, PAPERS_BOUNDS, load_mouse

FIXED_FRICTION = "[physics]\nfriction_radius = 0.07\n"
EVERY = 6  # of the people, one in so many is run


def mouse(data: Path, name: str, model: str, keys: str) -> tuple:
    """Return a mouse's study and a model's name, as `infer` takes them."""
    with TemporaryDirectory() as folder:
        return load_mouse(data / "mice", Path(folder), name, keys), model


def listed(names: list[str], known: dict, result) -> Moments:
    """Return a result's draws beside the moments that a reference lists."""
    return zip(map(result.draws.get, names), known["mean"], known["sd"], strict=True)


def of_mouse(subject: Callable, reference: dict, result) -> Moments:
    """Return a result's draws beside moments that importance sampling finds.

    The reference is of another solver, so it only says where to sample ours.
    """
    study, model = subject()
    problem = study.problem(model)
    names, (lower, upper) = problem.space.names, problem.space.limits
    prior_squares = result.mle["rss"] / (problem.observations.size - len(names))

    def log_density(theta: np.ndarray) -> float:
        if np.any((theta < lower) | (theta > upper)):
            return -np.inf
        rss = problem.rss(problem.simulator.solve(theta)[0])
        return -0.5 * (problem.observations.size + 1) * np.log(rss + prior_squares)

    centre, sds = (np.array([reference[name][key] for name in names]) for key in ("mean", "sd"))
    points, log_weights = importance_sample(log_density, centre, 0.5 * sds, 2000)
    return [
        with_true_moments(result.draws[name], values, log_weights)
        for name, values in zip(names, points.T, strict=True)
    ]


def cases(data: Path, reference: Path) -> dict[str, Case]:
    """Return the cases by name."""
    by_name = {}
    mice = json.loads((reference / "posteriors.json").read_text())
    for name in MICE:
        for model in ("5d", "4d"):
            subject = partial(mouse, data, name, model, FIXED_FRICTION + PAPERS_BOUNDS)
            published = mice[f"{name}_fixed_friction/{model}"]["posterior"]
            moments = partial(of_mouse, subject, published)
            by_name[f"{name} {model}"] = Case(subject, moments)
            by_name[f"{name} {model}, cap 150"] = Case(subject, moments, {"max_solves": 150})
    for name, known in json.loads((reference / "nist.json").read_text()).items():
        if name in nist.MODELS:
            moments = partial(listed, [f"b{i + 1}" for i in range(len(known["mean"]))], known)
            problem = nist.load(data / "nist", name, known["bounds"])
            by_name[name] = Case(lambda problem=problem: (problem,), moments, {"min_ess": 1000})
    for path in sorted(data.glob("patients/*/study.toml"))[::EVERY]:
        by_name[path.parent.name] = Case(lambda path=path: (Study.load(path), "5d"), noise=None)
    for model in ("pooled", "full"):
        subject = partial(mouse, data, "control", model, LARGE_MODELS)
        by_name[f"control {model}"] = Case(subject, noise="correlated")
    return by_name
