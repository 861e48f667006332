"""What each kind of result says. A new kind adds a module here, and a line to `PRESENTATIONS`."""

from emuinfer.report.kinds import (
    batch,
    cohort,
    design_study,
    inference,
    ranking,
    sensitivity,
    validation,
)
from emuinfer.report.presentation import Presentation

# In the order in which a page shows them.
PRESENTATIONS: tuple[Presentation, ...] = (
    inference.PRESENTATION,
    validation.PRESENTATION,
    design_study.PRESENTATION,
    sensitivity.PRESENTATION,
    ranking.PRESENTATION,
    batch.PRESENTATION,
    cohort.PRESENTATION,
)


def presentation_of(document: object) -> Presentation:
    """Return the presentation of a document's kind."""
    return next(shown for shown in PRESENTATIONS if isinstance(document, shown.kind))
