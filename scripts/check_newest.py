"""Run the demo, a quick part of the tests and ArviZ 1.x on the newest Python that can run them.

That is the newest for which conda-forge has a PyTorch that pyproject.toml allows. All other
libraries come from pip, at their newest too. It needs micromamba.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
AT_LEAST = "python>=3.14"
TESTS = [
    "tests/storage/migration",
    "tests/machinery",
    "tests/haemodynamics/test_solver.py",
    "tests/tables",
    "tests/readers/signals/test_recording.py",
    "tests/results",
    "tests/report",
    "tests/study/test_study.py",
    "tests/study/keys",
    "tests/study/modelling/test_simulator.py",
]


def main() -> None:
    """Make an environment with the newest Python, and run the checks in it."""
    if not shutil.which("micromamba"):
        print("The newest Python is NOT tested, since there is no micromamba.")
        return
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (torch,) = (line.removeprefix("torch") for line in dependencies if line.startswith("torch"))
    with tempfile.TemporaryDirectory() as name:
        home = Path(name) / "env"

        def run(*words: object, folder: object = ROOT) -> None:
            subprocess.run(list(map(str, words)), cwd=str(folder), check=True)

        create = ["micromamba", "create", "--yes", "--quiet", "--override-channels"]
        run(*create, "-c", "conda-forge", "-p", home, AT_LEAST, f"pytorch-cpu{torch}", "pip")
        python = home / "bin/python"
        tools = ["arviz>=1,<2", "hypothesis", "psutil", "pytest", "pytest-xdist"]
        run(python, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", ".", *tools)
        run(python, "--version")
        run(python, "-m", "emuinfer", "demo", "--min-ess", "100", folder=name)
        tests = sys.argv[1:] if len(sys.argv) > 1 else TESTS
        run(python, "-m", "pytest", "--quiet", "-n", "2", *tests)
        run(python, "-m", "scripts.check_arviz")


if __name__ == "__main__":
    main()
