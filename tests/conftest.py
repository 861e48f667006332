"""The option --slow, and the fixtures that all tests share."""

import logging
from pathlib import Path

import pytest

from emuinfer.study.examples.mouse import write_synthetic_study

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    for test in items:
        if "slow" in test.keywords and not config.getoption("--slow"):
            test.add_marker(pytest.mark.skip(reason="it is slow; give --slow"))


@pytest.fixture(scope="session")
def shared():
    """The folder of published measurements and reference results, which is not distributed."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the published measurements are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def sample_study(tmp_path_factory):
    """The study that `emuinfer init` writes."""
    return write_synthetic_study(tmp_path_factory.mktemp("sample"))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    """Run each test in a folder of its own."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _warnings_are_logged():
    """Importing any of the scripts raises the logger's level."""
    logging.getLogger("emuinfer").setLevel(logging.NOTSET)
