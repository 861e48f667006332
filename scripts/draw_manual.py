"""Draw the manual's pictures from its own examples. The report's screenshot needs Chromium."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

import emuinfer

DOCS = Path(__file__).resolve().parents[1] / "docs"
FIGURES = {
    "corner": "results/figures/5d-corner.png",
    "signals": "regional/figures/regional-fit.png",
    "state": "exercise/figures/4d-state-exercise.png",
    "suggest": "taper/figures/suggest-flow.png",
    "circulation": "record/results/figures/person-circulation.png",
    "trend": "line/figures/person-trend.png",
    "decay": "decay.png",
    "report": "report.png",
}


def blocks(page: str, language: str) -> list[str]:
    """Return the code blocks of one language in a page of the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)


def main() -> None:
    """Run the examples in a scratch folder, and copy their figures into the manual."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in (
            "getting-started.md",
            "studies.md",
            "states.md",
            "choosing.md",
            "circulation.md",
        ):
            subprocess.run(["bash", "-ec", "\n".join(blocks(page, "sh"))], check=True)
        exec(blocks("many-people.md", "python")[0], {})
        exec(blocks("simulators.md", "python")[0], namespace := {})
        emuinfer.infer(namespace["problem"]).plot().savefig("decay.png", dpi=180)
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        flags += " disable-component-update disable-sync hide-scrollbars user-data-dir=profile"
        flags += " window-size=1180,640 screenshot=report.png"
        if os.geteuid() == 0:
            flags += " no-sandbox"
        page = Path("results/report.html").resolve().as_uri()
        subprocess.run(["chromium", *(f"--{flag}" for flag in flags.split()), page], check=True)
        (DOCS / "pictures").mkdir(exist_ok=True)
        for name, path in FIGURES.items():
            Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
                DOCS / "pictures" / f"{name}.png", optimize=True
            )


if __name__ == "__main__":
    main()
