"""Fixtures that load variations of the sample mouse."""

import shutil
from pathlib import Path

import pytest

from emuinfer import Study


@pytest.fixture
def load_mouse(sample_study):
    """Load a study of the sample's network and inflow, with further keys."""
    shutil.copytree(sample_study.parent, ".", dirs_exist_ok=True)

    def load(keys):
        files = '[network]\nfile = "network.csv"\n[inflow]\nfile = "inflow.csv"\n'
        Path("mouse.toml").write_text(files + keys)
        return Study.load("mouse.toml")

    return load


@pytest.fixture
def load_edited_sample(sample_study):
    """Load the sample study, with `old` replaced by `new` and `extra` added at its end."""

    def load(extra="", old="", new=""):
        shutil.copytree(sample_study.parent, ".", dirs_exist_ok=True)
        Path("study.toml").write_text(sample_study.read_text().replace(old, new) + extra)
        return Study.load("study.toml")

    return load
