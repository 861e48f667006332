"""Run the tests on the oldest release of each dependency that pyproject.toml allows.

python scripts/check_floors.py [--pinned NAME]... [OPTIONS OF pytest]
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from bootstrap import CONSTRAINTS, ROOT, install_cpu_torch

TOOLS = ["hypothesis", "pytest", "pytest-xdist"]
EXTRAS = ("arviz", "dask", "umbridge", "wfdb")


def floors(pinned: list[str]) -> dict[str, str]:
    """Return an exact requirement for each dependency, by its name."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for extra in EXTRAS for line in project["optional-dependencies"][extra]]
    pins = dict(re.findall(r"^(\S+)==(\S+)$", CONSTRAINTS.read_text().lower(), re.MULTILINE))
    requirements = {}
    for line in project["dependencies"] + extras:
        name, extra, floor = re.match(r"([\w-]+)(\[\w+\])?>=([\d.]+)", line).groups("")
        requirements[name] = f"{name}{extra}=={pins[name] if name in pinned else floor}"
    return requirements


def main() -> None:
    """Install the oldest releases into a scratch environment, and run pytest there."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pinned", action="append", default=[], help="keep this at its usual pin")
    arguments, for_pytest = parser.parse_known_args()
    requirements = floors(arguments.pinned)
    print("Testing with", *requirements.values(), flush=True)
    with tempfile.TemporaryDirectory() as home:
        venv.create(home, with_pip=True, symlinks=True)
        python = Path(home) / "bin/python"
        install_cpu_torch(pip := [python, "-m", "pip"], requirements["torch"])
        subprocess.run(
            [*pip, "install", "--quiet", *requirements.values(), *TOOLS, ROOT], check=True
        )
        tests = [python, "-m", "pytest", "-n", "2", "--dist", "worksteal", *for_pytest]
        environment = os.environ | {"NUMBA_CACHE_DIR": home}
        sys.exit(subprocess.run(tests, cwd=ROOT, env=environment).returncode)


if __name__ == "__main__":
    main()
