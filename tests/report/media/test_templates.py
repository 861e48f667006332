"""How the page and the notebook show findings, and escape what a user wrote."""

import html
from pathlib import Path

import emuinfer
from emuinfer import Parameter, Problem, Signal
from emuinfer.report.media import page

HOSTILE = "<img src=x onerror=alert(1)>"


def test_users_words_stay_text_in_the_report_and_the_notebook(monkeypatch):
    monkeypatch.setattr(page, "_draw", lambda sections: {})
    observed = list(range(30))
    parameters = [Parameter("a", 0, 99, unit=HOSTILE), Parameter("idle", 0, 1)]
    problem = Problem(
        lambda theta: [theta[0]] * 30, parameters, Signal("y", observed, sd=0.1, unit=HOSTILE)
    )
    result = emuinfer.infer(problem, min_ess=50, out="out", runs_dir=None)
    assert HOSTILE in " ".join(result.warnings)
    for text in (Path("out/report.html").read_text("utf-8"), result._repr_html_()):
        assert HOSTILE not in text
        visible, folded = text.split('<details class="notes">')
        assert html.escape(HOSTILE) in visible.partition("<table>")[0]  # in the verdict's box
        assert "what is known of idle" in folded
        assert "what is known of idle" not in visible
        assert "† may be higher or lower" in text
