from pathlib import Path

import pytest

from simcore.errors import InputError
from simcore.scenario import load_scenario
from tests.scenario import toy_kind


@pytest.fixture(autouse=True)
def _toy(monkeypatch, tmp_path):
    toy_kind.register(monkeypatch)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def load():
    """Loads text as s.yaml. A toy study is added if it has no studies."""

    def loaded(text, *overrides):
        Path("s.yaml").write_text(text if "studies" in text else f"{text}\nstudies: {{toy: }}\n", encoding="utf-8")
        return load_scenario("s.yaml", overrides)

    return loaded


@pytest.fixture
def refusal(load):
    def message(text, *overrides):
        with pytest.raises(InputError) as caught:
            load(text, *overrides)
        return str(caught.value)

    return message
