"""The words and tables of suggest.json."""

from collections.abc import Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Conclusion, Document, Table, number

_MOST_COLUMNS, _MOST_ROWS = 7, 10
_WORTHLESS = 0.02  # nats, which shrink an sd by 2%
VAGUE = 0.15  # an error beyond this share of the information, and as many nats, is told
ROUGH = (
    "APPROXIMATE: some candidates are so precise, and so far from linear, that these draws give "
    "their worth only roughly. See the errors, and ask for more draws."
)


def conclusion(ranking: Document) -> Conclusion:
    """Name the best candidate, and the best sets."""
    (name, best), *others = ranking["candidates"].items()
    about = ", ".join(ranking["target"][:_MOST_COLUMNS]) or "the parameters"
    headline = f"Measure {name} next: it is worth {_nats(best)} about {about}."
    if best["information"] < _WORTHLESS:
        headline = f"No candidate alone is expected to teach anything about {about}."
    most = min(ranking["target"] or best["sd_ratio"], key=best["sd_ratio"].get)
    remarks = [
        f"{name} would shrink the sd of {most} to {best['sd_ratio'][most]:.0%} of what it is."
    ]
    ties = [
        other
        for other, own in others
        if best["information"] - own["information"]
        < (best["error"] ** 2 + own["error"] ** 2) ** 0.5
    ]
    if ties:
        more = f" and {len(ties) - 3} more" * (len(ties) > 3)
        remarks.append(f"As good, within the error: {', '.join(ties[:3])}{more}.")
    remarks += [
        f"The best {kind} is {' + '.join(own['names'])}, worth {_nats(own)}."
        for kind in ("pair", "triple")
        if (own := ranking[f"best_{kind}"])
    ]
    remarks.append(
        f"This holds if the model is right, and is from {ranking['draws']:,} draws of its "
        f"{ranking['basis']}."
    )
    return Conclusion(headline, findings_in(ranking), remarks)


def tables(ranking: Document) -> Iterator[Table]:
    """Yield the best candidates and sets, and for the page all of them with their noise."""
    singles = ranking["candidates"]
    ratios = next(iter(singles.values()))["sd_ratio"]
    others = [name for name in ratios if name not in ranking["target"]]
    if len(ratios) > _MOST_COLUMNS:
        others.sort(key=ratios.get)
    shown = [*ranking["target"], *others][:_MOST_COLUMNS]

    def row(name: str, own: Document) -> list[str]:
        worth = f"{own['information']:.2f}", f"{own['error']:.2f}"
        return [name, *worth, *(number(own["sd_ratio"][key], 2) for key in shown)]

    sets = filter(None, (ranking["best_pair"], ranking["best_triple"]))
    rows = [row(*pair) for pair in singles.items()]
    header = ["", "nats", "error", *shown]
    note = "Under each parameter is the factor by which its sd is expected to shrink."
    note += f" These are the best of {len(rows)}." * (len(rows) > _MOST_ROWS)
    if any(site["sd_is_assumed"] for site in ranking["sites"].values()):
        note += " A candidate without an sd is given 5% of its waveform's range."
    best = [*rows[:_MOST_ROWS], *(row(" + ".join(own["names"]), own) for own in sets)]
    yield Table("What to measure next", header, best, note)
    if len(rows) > _MOST_ROWS:
        yield Table("All the candidates", header, rows, detail=True)
    if sites := ranking["sites"]:
        keys = ["quantity", "vessel", "state", "noise", "unit"]
        rows = [
            [name, *(own[key] or "" for key in keys), f"{own['position']:g}", number(own["sd"], 2)]
            for name, own in sites.items()
        ]
        yield Table("What each candidate is", ["", *keys, "position", "sd"], rows, "", 6, True)


def _nats(worth: Document) -> str:
    return f"{worth['information']:.2f} ± {worth['error']:.2f} nats"


def main_tables(ranking: Document) -> Iterator[Table]:
    """Yield the best candidates and sets."""
    return (table for table in tables(ranking) if not table.detail)
