"""A fixed number of runs to spend, and all that it has bought."""

from emuinfer.core.arrays import Floats
from emuinfer.designs.store import RunStore
from emuinfer.problems.simulator import Runs


class Ledger:
    """Stored runs count like new ones, so what the store holds never changes a result.

    Imported runs are free.
    """

    def __init__(self, store: RunStore, cap: int) -> None:
        self.store, self._cap = store, cap
        self.runs = store.imported()

    @property
    def room(self) -> int:
        """The runs that may still be made."""
        return self._cap - len(self.store.requested)

    def run(self, points: Floats) -> Runs:
        """Run as many of the points as can be afforded, from the first."""
        new = self.store.run(points[: self.room], "training")
        self.store.save()
        self.runs += new
        return new
