"""Set up .venv with pinned packages, and run the demo or the tests in it.

    python scripts/bootstrap.py demo [OPTIONS OF emuinfer demo]
    python scripts/bootstrap.py test [OPTIONS OF pytest]
    python scripts/bootstrap.py lint
    python scripts/bootstrap.py docs

It needs nothing but Python 3.11 or later. EMUINFER_TORCH_INDEX names a mirror of PyTorch's index.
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
TORCH_INDEX = os.environ.get("EMUINFER_TORCH_INDEX", "https://download.pytorch.org/whl/cpu")
TASKS = {
    "demo": ["emuinfer demo"],
    "test": ["pytest -n 2 --dist worksteal"],
    "docs": ["sphinx-build -W --keep-going -q docs site"],
    "lint": ["ruff check .", "ruff format --check .", "mypy", "lint-imports"],
}


def run(command: str, *arguments: str) -> None:
    """Run one of the environment's tools, and exit if it fails."""
    tool, *words = command.split()
    if code := subprocess.run([TOOLS / tool, *words, *arguments], cwd=ROOT).returncode:
        sys.exit(code)


def install_cpu_torch(pip: list, requirement: str, index: str = TORCH_INDEX) -> bool:
    """Install torch's CPU build, and tell whether that succeeded.

    PyPI's torch for Linux brings gigabytes of CUDA, which emuinfer never uses. So pip's own sources
    are asked for the CPU build, and then PyTorch's index.
    """
    command = [*pip, "install", "--quiet", "--no-deps", f"{requirement}+cpu"]
    for source in ([], ["--index-url", index, "--retries", "1", "--timeout", "20"]):
        if subprocess.run([*command, *source], capture_output=True).returncode == 0:
            return True
    print(f"{index} gave no CPU build of torch. Taking the usual one, of several GB.", flush=True)
    return False


def create(home: Path) -> None:
    """Make an environment, with the pinned torch's CPU build if that is not the usual one."""
    venv.create(home, with_pip=True, symlinks=os.name != "nt")
    if sys.platform == "linux":
        (pinned,) = (line for line in CONSTRAINTS.read_text().split() if line.startswith("torch=="))
        install_cpu_torch([home / "bin/python", "-m", "pip"], pinned)


def install(target: str) -> None:
    """Install once for each state of the requirements."""
    requirements = (
        target.encode() + CONSTRAINTS.read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    )
    stamp = HOME / f"installed-{hashlib.sha256(requirements).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing into {HOME}; the first time takes a few minutes.", flush=True)
    create(HOME)
    run("python -m pip install --quiet", "--constraint", str(CONSTRAINTS), "--editable", target)
    run("python -m compileall -q emuinfer")  # as pip does for all that is not editable
    stamp.touch()


def main() -> None:
    """Install what the task needs, and run its commands."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("emuinfer needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    task, *arguments = sys.argv[1:]
    install("." if task == "demo" else ".[dev]")
    for command in TASKS[task]:
        run(command, *arguments)


if __name__ == "__main__":
    main()
