"""The pieces that every presentation is made of."""

from emuinfer import Finding
from emuinfer.report.blocks import Conclusion


def test_a_conclusion_leads_with_the_gravest_finding_and_cuts_a_long_list():
    note = Finding.of("at-limit", "Words of at-limit.")
    misfits = [Finding.of("misfit", f"s{n} is missed.", f"s{n}") for n in range(5)]
    gravest = Finding.of("not-converged", "Words of not-converged.")
    conclusion = Conclusion("", [note, *misfits, gravest])
    assert conclusion.warnings[0] == "Words of not-converged."
    assert conclusion.warnings[4:] == ["There are 2 more like that, about s3, s4."]
    assert conclusion.notes == ["Words of at-limit."]
