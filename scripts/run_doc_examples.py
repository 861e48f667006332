"""Run the manual's `sh` and `python` blocks, and the worked example, in a scratch folder.

Blocks marked `console` need published data or a cluster, and are not run. Given pages as
arguments, it runs those alone.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIRST = "getting-started.md"  # the other pages use the study that it makes


def main() -> None:
    """Run each example in turn, and exit at the first that fails."""
    pages = [Path(page) for page in sys.argv[1:]]
    runs_everything = not pages
    if runs_everything:
        pages = sorted((ROOT / "docs").glob("*.md"), key=lambda page: page.name != FIRST)
        pages.append(ROOT / "README.md")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:

        def run(name: str, *command: str) -> str:
            environment = os.environ | {"PATH": path}
            process = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, text=True
            )
            if process.returncode:
                sys.exit(f"An example in {name} failed:\n{command[-1]}\n{process.stderr}")
            print(f"Ran an example in {name}", flush=True)
            return process.stdout

        for page in pages:
            blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
            for language, code in blocks:
                interpreter = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
                run(page.name, *interpreter, code)
        if not runs_everything:
            return
        example = ROOT / "scripts" / "examples" / "epidemic.py"
        if not run(example.name, sys.executable, str(example)).endswith("True\n"):
            sys.exit("The worked example did not validate.")


if __name__ == "__main__":
    main()
