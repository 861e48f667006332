"""The base of the small dataclasses that make up a result."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any


class Record(Mapping[str, Any]):
    """A dataclass whose fields can also be read by key, as they stand in a JSON file.

    Both `quantity.median` and `quantity["median"]` work, and so do `dict` and pandas. A field
    whose key is a keyword of Python has an underscore at its end, as in `global_`.
    """

    def __getitem__(self, key: str) -> Any:
        return getattr(self, self._field_names()[key])

    def __iter__(self) -> Iterator[str]:
        return iter(self._field_names())

    def __len__(self) -> int:
        return len(self._field_names())

    def _field_names(self) -> dict[str, str]:
        """Return the name of each field, by its key."""
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return {name.removesuffix("_"): name for name in names}
