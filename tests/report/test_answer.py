"""The short form and the panel: which study leads, and that nothing which bears on safety is left out."""

import xarray as xr

from simcore.report.figures.figure import Figure
from simcore.report.page import report_html
from simcore.report.panel import build_panel
from simcore.report.summary import summaries
from simcore.report.terminal import print_summary
from simcore.results import Answer, attributes, table

ROOT = {"name": "x", "scenario": {"description": "<b>Mine</b>"}, "versions": {}, "fingerprint": "", "seed": 0}
ANTENNA = {"key": "signals.antenna", "value": "", "basis": "illustrative", "meaning": "Gain."}


def study(kind, name, **parts):
    texts = {"worst": f"Worst {name}.", "advice": f"Do {name}.", "limits": [f"Limit {name}."]}
    answer = Answer(f"Is {name}?", f"Verdict {name}.", decisive=[ANTENNA["key"]], **texts | parts)
    lists = {"tables": [table(f"Table {name}", {"x": [1]})], "warnings": [f"Beware {name}."], "settings": [ANTENNA]}
    return xr.Dataset(attrs=attributes(kind, [f"More {name}."], export=[], answer=answer, **lists))


def run_of(**studies):
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={"studies": list(studies)}), **studies})


def test_the_verdict_on_the_station_opens_the_short_form_and_the_others_keep_their_limits_and_warnings(capsys):
    run = run_of(a=study("crossovers", "a"), b=study("integrity", "b", covers_station=True))
    print_summary(run)
    out, err = capsys.readouterr()
    assert [" ".join(line.split()) for line in out.splitlines() if line] == [
        *("b (integrity): Is b?", "Verdict Verdict b.", "Worst Worst b.", "Next Do b.", "Limits Limit b."),
        *("Rests on The illustrative default of signals.antenna.", "a (crossovers): Is a?", "Verdict a. Limit a."),
    ]
    assert "Beware a." in err and "Beware b." in err
    print_summary(run, details=True)
    out = capsys.readouterr().out
    assert all(out.count(f"{part} {name}") == 1 for part in ("Do", "More", "Table", "Limit") for name in "ab")


def test_of_several_verdicts_the_panel_leads_with_the_worst_and_gives_the_others():
    good, bad = (study("integrity", each, outcome=each, covers_station=True) for each in ("met", "not shown"))
    panel = build_panel(summaries(run_of(good=good, bad=bad, landing=study("approach", "c", cost="Two landings."))))
    parts = dict(panel.parts)
    assert (panel.outcome, parts["Verdict"]) == ("not shown", "Verdict not shown.")
    assert (parts["Also"], parts["Cost"]) == ("Under good: Verdict met. Limit met.", "Two landings.")
    assert parts[""] == "Under landing: Verdict c. Limit c."
    assert [each.label for each in summaries(run_of(good=good, bad=bad))] == ["bad", "good"]


def test_the_stations_headline_does_not_hide_another_study_of_the_run():
    station = study("integrity", "a", headline="Met", outcome="met", covers_station=True)
    for outcome, expected in {
        "not met": ("Met. But it is not met under pair", "conditional"),
        "conditional": ("Met. See also pair", "met"),
    }.items():
        pair = study("integrity", "b", headline="Other", outcome=outcome)
        panel = build_panel(summaries(run_of(pair=pair, station=station)))
        assert (panel.headline, panel.outcome) == expected


def test_the_first_findings_of_a_run_without_answers_are_said_to_be_no_verdict():
    old = xr.Dataset(attrs={"kind": "integrity", "summary": {"findings": ["No hazard in 2 trials.", "Not shown."]}})
    assert "no verdict" in dict(build_panel(summaries(run_of(a=old))).parts)["Limits"]


def test_with_no_integrity_study_the_panel_claims_no_verdict_on_the_requirement():
    panel = build_panel(summaries(run_of(a=study("threshold", "a"), b=study("siting", "b"))))
    assert (panel.study.label, panel.headline, panel.outcome) == ("b", "", "")
    assert "no verdict on the integrity requirement" in dict(panel.parts)["Limits"]


def test_the_report_leaves_out_a_figure_that_says_nothing_and_keeps_a_description_as_text(monkeypatch):
    figures = [Figure("kept", "", print), Figure("idle", "", print, informative=False)]
    monkeypatch.setattr("simcore.report.drawing.figures_of", lambda _: figures)
    monkeypatch.setattr("simcore.report.page.image", lambda *_: b"")
    monkeypatch.setattr("simcore.report.page.notices", lambda _: [])
    run = run_of(a=study("siting", "a"))
    run.attrs |= ROOT | {"inputs": {}, "format_version": 2}
    page = report_html(run)
    assert ("a/kept" in page, "a/idle" in page, "<b>Mine" in page, "&lt;b&gt;Mine" in page) == (
        True,
        False,
        False,
        True,
    )
    assert "1 setting: 1 illustrative" in page
