"""The pieces that every presentation is made of."""

from emuinfer import Finding
from emuinfer.report.blocks import Conclusion


def test_a_conclusion_leads_with_the_gravest_finding_and_cuts_a_long_list():
    note = Finding.of("at-limit", "Words of at-limit.")
    misfits = [Finding.of("misfit", f"s{n} is missed.", f"s{n}") for n in range(5)]
    gravest = Finding.of("not-converged", "Words of not-converged.")
    conclusion = Conclusion("", [note, *misfits, gravest])
    assert conclusion.warnings[0] == "Words of not-converged."
    assert conclusion.warnings[1:] == [
        "s0 is missed.",
        "There are 4 more like that, about s1, s2, s3, s4.",
    ]
    assert conclusion.notes == ["Words of at-limit."]


def test_one_subjects_other_warning_is_not_lost_among_thousands_of_its_code():
    usual = [Finding.of("approximate", f"p{n}: off by {n / 7} sd.", f"p{n}") for n in range(2000)]
    rare = Finding.of("approximate", "p1500: it may be far off.", "p1500")
    first, second, count = Conclusion("", [*usual, rare]).warnings
    assert (first, second) == (usual[0].text, rare.text)
    assert count.startswith("There are 1,999 more") and count.endswith("p12 and 1,987 more.")
