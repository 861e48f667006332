"""Draw the manual's pictures from its own examples. The report's screenshot needs Chromium."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

import emuinfer

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES = (  # in an order in which each finds the files that it needs
    "getting-started", "studies", "states", "choosing", "validation", "design-studies", "people",
    "many-people", "heart", "circulation", "elsewhere",
)  # fmt: skip
FIGURES = {
    "corner": "results/figures/5d-corner.png",
    "signals": "regional/figures/regional-fit.png",
    "state": "exercise/figures/4d-state-exercise.png",
    "suggest": "taper/figures/suggest-pressure.png",
    "validation": "results/figures/4d-validation.png",
    "sensitivity": "results/figures/sensitivity-beat.png",
    "central": "person/wave/figures/person-central.png",
    "subjects": "clinic/figures/subjects.png",
    "population": "by-age/figures/cohort-population-wall_stiffness.png",
    "trend": "line/figures/person-trend.png",
    "heart": "catheter/results/figures/person-heart.png",
    "circulation": "record/results/figures/person-circulation.png",
    "queue": "queue/results/figures/model-fit.png",
    "decay": "decay.png",
    "report": "report.png",
}


def blocks(page: str, language: str) -> list[str]:
    """Return the code blocks of one language in a page of the manual."""
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)


def photograph(report: Path, picture: str) -> None:
    """Save the first screen of a report."""
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync hide-scrollbars user-data-dir=profile"
    flags += f" window-size=1180,640 screenshot={picture}"
    if os.geteuid() == 0:
        flags += " no-sandbox"
    page = report.resolve().as_uri()
    subprocess.run(["chromium", *(f"--{flag}" for flag in flags.split()), page], check=True)


def main() -> None:
    """Run the examples in a scratch folder, and copy their figures into the manual."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            subprocess.run(["bash", "-ec", "\n".join(blocks(f"{page}.md", "sh"))], check=True)
            if page == PAGES[0]:  # later pages add their results to its report
                photograph(Path("results/report.html"), FIGURES["report"])
        exec(blocks("many-people.md", "python")[0], {})
        exec(blocks("simulators.md", "python")[0], namespace := {})
        emuinfer.infer(namespace["problem"]).plot().savefig(FIGURES["decay"], dpi=180)
        for name, path in FIGURES.items():
            Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
                DOCS / "pictures" / f"{name}.png", optimize=True
            )


if __name__ == "__main__":
    main()
