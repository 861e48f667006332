"""Files that are huge or oddly shaped are read, or refused with a short message."""

from pathlib import Path

import pytest

from emuinfer import InputError, Study
from tests.readers.awkward_files import AWKWARD


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_file_is_read_or_refused(name):
    write, refusal = AWKWARD[name]
    path = write(Path())
    if refusal:
        with pytest.raises(InputError, match=refusal) as raised:
            Study.load(path)
        assert len(str(raised.value)) < 500
    else:
        assert Study.load(path).describe()["period"] == pytest.approx(0.8, rel=1e-3)
