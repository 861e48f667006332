"""Where a presentation is shown: in a terminal, in a notebook, or on the page report.html."""
