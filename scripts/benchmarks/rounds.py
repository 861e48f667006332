"""How many rounds a slow simulator waits: on 64 workers, beside peers, and on a Dask cluster.

The simulator is the control mouse's, with a sleep in each solve. Rounds are counted from its own
record, as the longest chain of calls of which each began after the one before had ended.
"""

import math
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
from scipy import stats

import emuinfer
from scripts.benchmarks.environment import rerun_with
from scripts.common import AS_IN_PAPER, LARGE_MODELS, load_mouse, parser_for, print_table, timed

WORKERS, CLUSTER, ADDRESS = 64, 32, "tcp://127.0.0.1:8786"
HEADER = ["", "Rounds", "Solves", "ESS", "Mean off by (sd)", "Sd off by"]


class Sleeper:
    """A black box that takes at least so many seconds, and notes when each call began and ended."""

    def __init__(self, problem: emuinfer.Problem, seconds: float) -> None:
        self.inner, self.seconds, self.calls = problem, seconds, []

    def __call__(self, theta: np.ndarray) -> np.ndarray:
        began = time.monotonic()
        outputs = self.inner.simulator.solve(theta)[0]
        time.sleep(self.seconds)
        self.calls.append((time.monotonic(), began))
        return outputs

    def __getstate__(self) -> dict:
        return vars(self) | {"calls": []}

    def problem(self) -> emuinfer.Problem:
        return emuinfer.Problem(self, self.inner.space, self.inner.signals, noise=self.inner.noise)

    def rounds(self) -> int:
        """Count the longest chain of calls that did not overlap."""
        count, free = 0, -math.inf
        for ended, began in sorted(self.calls):
            if began >= free:
                count, free = count + 1, ended
        return count


def stacked(result, problem: emuinfer.Problem) -> np.ndarray:
    """Return a result's draws, with a column for each parameter."""
    return np.column_stack([np.ravel(result.draws[parameter.name]) for parameter in problem.space])


def errors(draws: np.ndarray, weights: np.ndarray | None, reference: np.ndarray) -> list[str]:
    """Format the worst error of a mean, in sds, and the worst of an sd."""
    mean, sds = np.average(draws, 0, weights), reference.std(axis=0)
    sd = np.sqrt(np.average(np.square(draws - mean), 0, weights))
    shift = np.abs(mean - reference.mean(axis=0)) / sds
    return [f"{shift.max():.2f}", f"{np.abs(sd / sds - 1).max():.0%}"]


def reference_of(problem: emuinfer.Problem) -> np.ndarray:
    """Return draws from chains on the full solver."""
    return stacked(emuinfer.infer(problem, method="exact", seed=99, runs_dir=None), problem)


def count_our_rounds(study: emuinfer.Study, seconds: float) -> None:
    """Print the rounds and the errors of three runs of emuinfer."""
    reference, rows = reference_of(study.problem("5d")), []
    for name, model, options in [
        ("5d", "5d", {}),
        ("5d, under a cap of 150", "5d", {"max_solves": 150}),
        ("26 parameters, correlated noise", "pooled", {"noise": "correlated"}),
    ]:
        sleeper = Sleeper(problem := study.problem(model), seconds)
        result = emuinfer.infer(sleeper.problem(), workers=WORKERS, runs_dir=None, **options)
        ess = f"{result.sampling['ess']:.0f}"
        if not result.converged:
            ess += ", not converged"
        off = errors(stacked(result, problem), None, reference) if model == "5d" else ["", ""]
        rows.append([name, sleeper.rounds(), len(sleeper.calls), ess, *off])
        print(rows[-1], file=sys.stderr)
    print_table(f"On {WORKERS} workers", HEADER, rows)


def count_rounds_of_peers(study: emuinfer.Study, seconds: float) -> None:
    """Print the rounds and the errors of nautilus and pocoMC.

    Each is given the bounds and a likelihood of whole batches, with σ² integrated out.
    """
    import nautilus
    import pocomc

    problem, sizes, rows = study.problem("5d"), [], []
    (lower, upper), size = problem.space.limits, problem.observations.size
    variance = emuinfer.optimize(problem, runs_dir=None)["rss"] / (size - lower.size)
    reference = reference_of(problem)

    def log_likelihood(thetas: np.ndarray) -> np.ndarray:
        sizes.append(len(thetas))
        rss = np.square(problem.simulator(thetas) - problem.observations).sum(axis=1)
        return -0.5 * (size + 1) * np.log(variance + np.nan_to_num(rss, nan=1e30))

    def by_nautilus() -> tuple[np.ndarray, np.ndarray]:
        sampler = nautilus.Sampler(
            lambda shares: lower + shares * (upper - lower), log_likelihood, lower.size,
            n_live=500, n_batch=WORKERS, vectorized=True, seed=0,
        )  # fmt: skip
        sampler.run(n_eff=1000)
        draws, logs, _ = sampler.posterior()
        return draws, np.exp(logs)

    def by_pocomc() -> tuple[np.ndarray, np.ndarray]:
        prior = pocomc.Prior(list(map(stats.uniform, lower, upper - lower)))
        sampler = pocomc.Sampler(prior, log_likelihood, vectorize=True, random_state=0)
        sampler.run(n_total=1000, n_evidence=0, progress=False)
        return sampler.posterior()[:2]

    for name, sample in (("nautilus", by_nautilus), ("pocoMC", by_pocomc)):
        sizes.clear()
        draws, weights = sample()
        rounds = sum(math.ceil(batch_size / WORKERS) for batch_size in sizes)
        ess = f"{weights.sum() ** 2 / (weights @ weights):.0f}"
        rows.append([name, rounds, sum(sizes), ess, *errors(draws, weights, reference)])
        print(rows[-1], file=sys.stderr)
    print_table(f"Peers on {WORKERS} workers", HEADER, rows)


@contextmanager
def started(workers: int) -> Iterator[psutil.Popen]:
    """Start a cluster by the manual's commands, and yield the parent of its workers."""
    from distributed import Client

    dask, quiet = Path(sys.executable).with_name("dask"), {"stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        for words in (
            ["scheduler", "--host", "127.0.0.1"],
            ["worker", ADDRESS, "--nworkers", str(workers), "--nthreads", "1"],
        ):
            process = stack.enter_context(psutil.Popen([dask, *words], **quiet))
            stack.callback(process.terminate)
        with Client(ADDRESS, timeout=60) as client:
            client.wait_for_workers(workers, timeout=600)
        yield process


def time_on_cluster(study: emuinfer.Study, seconds: float) -> None:
    """Print the times of runs on a Dask cluster, and whether their draws are the same.

    The first run on a cluster does not sleep, and pays for the workers' imports.
    """
    problem, rows, first = study.problem("5d"), [], None

    def run(name: str, pause: float) -> None:
        nonlocal first
        slow = Sleeper(problem, pause).problem()
        took, result = timed(emuinfer.infer, slow, scheduler=ADDRESS, runs_dir=None)
        first = stacked(result, problem) if first is None else first
        is_same = np.array_equal(stacked(result, problem), first)
        rows.append([name, pause, f"{took:.0f}", sum(result.solves.values()), is_same])
        print(rows[-1], file=sys.stderr)

    def kill_a_quarter(parent: psutil.Popen) -> None:
        workers = [
            child for child in parent.children() if "spawn_main" in " ".join(child.cmdline())
        ]
        for worker in workers[: CLUSTER // 4]:
            worker.kill()
        print(f"Killed {CLUSTER // 4} of {len(workers)} workers.", file=sys.stderr)

    study.simulate({"f": 8e4})  # so that the workers need not each compile
    with started(CLUSTER) as parent:
        run(f"{CLUSTER} workers", 0)
        run(f"{CLUSTER} workers", seconds)
        threading.Timer(40 * seconds, kill_a_quarter, [parent]).start()
        run(f"{CLUSTER} workers, a quarter killed", seconds)
    print_table("On Dask", ["", "Sleep (s)", "Seconds", "Solves", "The same draws"], rows)


def main() -> None:
    """Run the part that is asked for."""
    parser = parser_for(__doc__)
    parser.add_argument("part", choices=["ours", "peers", "cluster"])
    parser.add_argument("--sleep", type=float, default=1.0, help="the seconds that a solve takes")
    arguments = parser.parse_args()
    if arguments.part == "peers":
        rerun_with(__spec__.name, ["nautilus-sampler==1.0.6", "pocomc==1.2.6"])
    study = load_mouse(arguments.data, arguments.out, "control", AS_IN_PAPER + LARGE_MODELS)
    {"ours": count_our_rounds, "peers": count_rounds_of_peers, "cluster": time_on_cluster}[
        arguments.part
    ](study, arguments.sleep)


if __name__ == "__main__":
    main()
