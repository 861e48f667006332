"""Install emuinfer outside the checkout, from a wheel and from its git URL, and run the demo."""

import argparse
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

from bootstrap import ROOT, create


def check(source: str, folder: Path, reuse_dependencies: bool) -> None:
    """Install emuinfer from a source into a new environment, and run the demo there."""
    install = [folder / "bin/pip", "install", "--quiet", "-c", ROOT / "scripts/constraints.txt"]
    if reuse_dependencies:
        venv.create(folder, with_pip=True, symlinks=True)
        install.append("--no-deps")
    else:
        create(folder)
    subprocess.run([*install, source], check=True)
    if reuse_dependencies:
        (packages,) = folder.glob("lib/*/site-packages")
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    demo = [folder / "bin/emuinfer", "demo", "--min-ess", "100"]
    subprocess.run(demo, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    print(f"The demo runs when installed from {source}", flush=True)


def main() -> None:
    """Build a wheel, and check an installation from it and one from git."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reuse-dependencies", action="store_true", help="from this environment")
    reuse = parser.parse_args().reuse_dependencies
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", scratch, ROOT]
        subprocess.run(build, check=True)
        check(str(next(scratch.glob("*.whl"))), scratch / "wheel", reuse)
        check(f"git+{ROOT.as_uri()}", scratch / "git", reuse)


if __name__ == "__main__":
    main()
