from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published measurements and reference results, which is not distributed."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the published measurements are not in ../shared")
    return SHARED
