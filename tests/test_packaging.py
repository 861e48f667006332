"""The set-up, with local folders in the place of every index; and what hosts look for."""

import os
import re
import sys
import tomllib
import zipfile
from importlib import import_module
from pathlib import Path
from typing import get_args

import pytest
import yaml

import emuinfer
from scripts.bootstrap import install_cpu_torch
from tests.support import ROOT


def index_with(name, *versions):
    folder = Path(name, "torch").resolve()
    folder.mkdir(parents=True)
    for version in versions:
        with zipfile.ZipFile(folder / f"torch-{version}-py3-none-any.whl", "w") as wheel:
            metadata = f"torch-{version}.dist-info"
            wheel.writestr(
                f"{metadata}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}"
            )
            wheel.writestr(f"{metadata}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
            wheel.writestr(f"{metadata}/RECORD", "")
            wheel.writestr("torch/origin", name)
    links = "".join(f'<a href="{path.as_uri()}">{path.name}</a>' for path in folder.glob("*.whl"))
    (folder / "index.html").write_text(links)
    return folder.parent.as_uri()


@pytest.mark.parametrize(
    ("usual_versions", "pytorch_versions", "origin"),
    [
        (["2.0.0"], ["2.0.0+cpu"], "pytorch"),
        (["2.0.0", "2.0.0+cpu"], ["2.0.0+cpu"], "usual"),
        (["2.0.0"], [], None),
    ],
)
def test_the_cpu_build_is_taken_where_there_is_one(
    monkeypatch, capsys, usual_versions, pytorch_versions, origin
):
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    settings = {
        "CONFIG_FILE": os.devnull,
        "INDEX_URL": index_with("usual", *usual_versions),
        "TARGET": "site",
    }
    for name, setting in (settings | {"DISABLE_PIP_VERSION_CHECK": "1"}).items():
        monkeypatch.setenv(f"PIP_{name}", setting)
    pip = [sys.executable, "-m", "pip"]
    assert install_cpu_torch(pip, "torch==2.0.0", index_with("pytorch", *pytorch_versions)) == bool(
        origin
    )
    installed_from = [path.read_text() for path in Path().glob("site/torch/origin")]
    assert installed_from == ([origin] if origin else [])
    assert ("Taking the usual one" in capsys.readouterr().out) == (origin is None)


def test_every_dependency_has_a_floor_for_the_script_to_test(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from check_floors import floors

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = floors(pinned=[])
    declared = {line.replace(">=", "==").split(",")[0] for line in project["dependencies"]}
    assert declared < set(pins.values())
    assert floors(pinned=["torch"])["torch"] != pins["torch"]


def test_every_study_and_benchmark_imports():
    for folder in ("battery", "benchmarks", "studies"):
        for path in (ROOT / "scripts" / folder).glob("*.py"):
            assert import_module(f"scripts.{folder}.{path.stem}").__doc__


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == emuinfer.__version__
    assert (ROOT / "LICENSE").read_text().startswith(citation["license"])


def test_what_a_public_function_returns_is_public_and_in_the_manual():
    reference = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    for name in set(emuinfer.__all__) - {"__version__", "InputError"}:
        assert re.search(rf":: emuinfer\.{name}\b", reference)
        returned = getattr(getattr(emuinfer, name), "__annotations__", {}).get("return")
        for kind in get_args(returned) or [returned]:
            if getattr(kind, "__module__", "").startswith("emuinfer"):
                assert getattr(emuinfer, kind.__name__) is kind
