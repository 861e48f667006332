"""A part of a result is read by attribute and by key."""

from dataclasses import dataclass

import pytest

from emuinfer.core.record import Record


@dataclass(frozen=True)
class Errors(Record):
    local: float
    global_: float


def test_a_field_is_read_by_attribute_and_by_key():
    errors = Errors(local=0.1, global_=2.0)
    assert errors.local == errors["local"] == 0.1
    assert errors.global_ == errors["global"] == 2.0
    assert list(errors.items()) == [("local", 0.1), ("global", 2.0)]
    assert len(errors) == 2


@pytest.mark.parametrize("key", ["missing", "global_", "keys"])
def test_only_a_field_is_a_key(key):
    errors = Errors(local=0.1, global_=2.0)
    assert key not in errors
    assert errors.get(key) is None
    with pytest.raises(KeyError):
        errors[key]
