import pytest

from simcore.studies.integrity.summary import _verdict_sentence


@pytest.mark.parametrize(
    ("verdicts", "sentence"),
    [
        (["met", "met", "met"], "It is met even without a monitor."),
        (["not met", "not met", "not met"], "None of the 2 monitors meets it."),
        (["not met", "not met"], "The monitor does not meet it."),
        (["not met", "not met", "met"], "It is met by fdcc. It is not met by 1 of the 2 monitors."),
        (["not met", "not shown", "not shown"], "These trials do not show that any monitor meets it."),
    ],
)
def test_the_verdicts_are_told_without_claiming_more_than_was_shown(verdicts, sentence):
    assert _verdict_sentence(dict(zip(["none", "ccd", "fdcc"], verdicts, strict=False))) == sentence
