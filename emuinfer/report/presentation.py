"""The interface through which the terminal, the notebook and the page show any kind of result."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic

from emuinfer.report.blocks import Conclusion, ReportTable, Section
from emuinfer.results.document import Kind


@dataclass(frozen=True)
class Presentation(Generic[Kind]):
    """The functions that present one kind of document.

    Attributes:
        kind: The type of the document.
        title: What the page calls it.
        conclusion: Gives the headline and the remarks.
        main_tables: Gives what the terminal prints by default, which fits one screen.
        tables: Gives every table, for `--details`. A notebook shows those that are no detail.
        sections: Gives the tables and the figures of the page.
    """

    kind: type[Kind]
    title: str
    conclusion: Callable[[Kind], Conclusion]
    main_tables: Callable[[Kind], Iterable[ReportTable]]
    tables: Callable[[Kind], Iterable[ReportTable]]
    sections: Callable[[Kind], Iterable[Section]]
