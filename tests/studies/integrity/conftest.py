import pytest

from simcore.jobs import as_scenario, build_job


@pytest.fixture
def short(paper):
    """The paper's event with short filters, so that a trial takes a few milliseconds."""
    filters = {"smoothing_s": 10, "ccd": {"tau_s": 10}, "dsigma": {"long_tau_s": 20}, "sdm": {"tau_s": 10}}
    signals = {"cn0_dbhz": {3: 41.3, 13: 51.3}}
    receivers = {"a": {"north_m": 200}, "b": {"north_m": 260}}
    return {**paper, "warmup_s": 40, "monitors": filters, "signals": signals, "tracking": {}, "receivers": receivers}


@pytest.fixture
def plan():
    """The planned study of a scenario, by default for the paper's pair, with no trial run."""

    def planned(scenario, **options):
        options = {"pair": [3, 13], "window_s": 25, "monitors": ["ccd"], "survey_s": 0, "aimed_cases": 0, **options}
        options.setdefault("stronger_db", 0)
        return build_job(as_scenario({**scenario, "studies": {"integrity": options}})).studies["integrity"]

    return planned


@pytest.fixture
def plan_trials(plan):
    """The campaign that a study plans from its stretches of time."""

    def planned(scenario, **options):
        study = plan(scenario, **options)
        return study.plan_campaign([study.compute(block, None) for block in study.blocks()])

    return planned
