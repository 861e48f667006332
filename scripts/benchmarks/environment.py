"""Environments for the peers, in .venv-peers. Each lies on top of this one, and leaves it alone."""

import subprocess
import sys
import sysconfig
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def rerun_with(module: str, *installs: Sequence[str]) -> None:
    """Run a script again where its peers are, unless it runs there. Each install is pip's words."""
    home = ROOT / ".venv-peers" / module.rpartition(".")[2]
    if Path(sys.prefix) == home:
        return
    if not (home / "ready").exists():
        venv.create(home, with_pip=True, symlinks=True)
        (packages,) = home.glob("lib/*/site-packages")
        (packages / "base.pth").write_text(f"{sysconfig.get_path('purelib')}\n{ROOT}\n")
        pip = [home / "bin/pip", "install", "--quiet"]
        codes = [subprocess.run([*pip, *words]).returncode for words in installs]
        if not any(codes):
            (home / "ready").touch()
    sys.exit(subprocess.run([home / "bin/python", "-m", module, *sys.argv[1:]]).returncode)
