"""Set up .venv with pinned packages, and run the demo or the tests in it.

    python scripts/bootstrap.py demo [OPTIONS OF emuinfer demo]
    python scripts/bootstrap.py test [OPTIONS OF pytest]
    python scripts/bootstrap.py lint

It needs nothing but Python 3.11 or later.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CONSTRAINTS = ROOT / "scripts" / "constraints.txt"
HOME = ROOT / ".venv"
TOOLS = HOME / ("Scripts" if os.name == "nt" else "bin")
TASKS = {
    "demo": ["emuinfer demo"],
    "test": ["pytest -n 2 --dist worksteal"],
    "lint": ["ruff check .", "ruff format --check .", "mypy", "lint-imports"],
}


def run(command: str, *arguments: str) -> None:
    tool, *words = command.split()
    if code := subprocess.run([TOOLS / tool, *words, *arguments], cwd=ROOT).returncode:
        sys.exit(code)


def install(target: str) -> None:
    """Install once for each state of the requirements."""
    wanted = target.encode() + CONSTRAINTS.read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    stamp = HOME / f"installed-{hashlib.sha256(wanted).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing into {HOME}; the first time takes a few minutes.", flush=True)
    venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    run("python -m pip install --quiet", "--constraint", str(CONSTRAINTS), "--editable", target)
    stamp.touch()


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("emuinfer needs Python 3.11 or later.")
    task, *arguments = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    install("." if task == "demo" else ".[dev]")
    for command in TASKS[task]:
        run(command, *arguments)


if __name__ == "__main__":
    main()
