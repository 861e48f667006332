"""What each addition to the physics costs, as a multiple of a solve without it.

DATA has the mice. --network adds any study whose network lists its stiffness and loads.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from emuinfer import Study
from emuinfer.haemodynamics.inlet import Inlet
from emuinfer.haemodynamics.model import FlowModel
from emuinfer.haemodynamics.solver import Solver
from emuinfer.haemodynamics.stenosis import Stenosis
from emuinfer.haemodynamics.waveform import Waveform
from scripts.common import MICE, load_mouse, parser_for, print_table, timed

TREES = """
[parameters.length_ratio]
bounds = [1, 60]
[models.trees]
parameters = ["f", "length_ratio"]
outlets = { model = "structured-tree", length_ratio = "length_ratio", min_radius = 0.005 }
"""
STIFFNESS = {"control": 7.5e4, "hypoxic": 1.9e5}
REPEATS = 60


def additions(study: Study, values: dict[str, float]) -> dict[str, tuple]:
    """Return a solver and a configuration for the plain model, and for each addition."""
    model = study.catalogue.at_values(None, values)
    plain = replace(model.flow, physics=replace(model.flow.physics, junctions="static"))
    listed = model.configure(model.fixed)
    times = np.arange(256) * plain.period / 256

    def job(flow: FlowModel) -> tuple:
        configuration = replace(listed, physics=flow.physics, stenoses=flow.stenoses)
        return Solver(flow, [(0, 0.0)]), configuration

    solver, configuration = job(plain)
    pressure = Waveform(times, solver.solve(configuration).at("pressure", times)[0], plain.period)
    lesion = Stenosis("lesion", 1, 0.5, plain.network.vessels[1].length / 5, 0.6)
    flows = {
        "plain": plain,
        "Total pressure": replace(plain, physics=replace(plain.physics, junctions="total")),
        "Stenosis": replace(plain, stenoses=(lesion,)),
        "Pressure inlet": replace(plain, inlets=(Inlet(pressure, holds_pressure=True),)),
        "Viscous wall": replace(
            plain, physics=replace(plain.physics, retardation_time=0.003 * plain.period)
        ),
    }
    return {name: job(flow) for name, flow in flows.items()}


def costs(jobs: dict[str, tuple]) -> list[str]:
    solutions = [solver.solve(configuration) for solver, configuration in jobs.values()]
    seconds = np.array(
        [[timed(s.solve, own)[0] for s, own in jobs.values()] for _ in range(REPEATS)]
    )
    ratios = np.median(seconds / seconds[:, :1], axis=0)
    return [
        own.reason or f"{ratio:.2f} ({own.beats})"
        for ratio, own in zip(ratios, solutions, strict=True)
    ]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--network", type=Path, action="append", default=[])
    arguments, rows = parser.parse_args(), []
    for mouse in MICE:
        study = load_mouse(arguments.data, arguments.out, mouse, TREES)
        jobs = additions(study, {"f": STIFFNESS[mouse]})
        trees = study.catalogue["trees"]
        configuration = trees.configure({"f": STIFFNESS[mouse], "length_ratio": 10.0})
        jobs["Structured trees"] = Solver(trees.flow, [(0, 0.0)]), configuration
        rows.append([mouse, *costs(jobs)])
    for path in arguments.network:
        rows.append([path.parent.name, *costs(additions(Study.load(path), {})), ""])
    print_table("The cost of a solve, and in brackets its beats", ["", *jobs], rows)


if __name__ == "__main__":
    main()
