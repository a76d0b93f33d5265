"""A profile keeps the doubts of its calibration, and gives them back wherever it is used."""

import tomllib
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import hurex
from hurex import sparh
from hurex.notices import doubt
from hurex.warehouse import counting
from tests.files import unpack
from tests.notices import codes, notice

COLLECTION = doubt("biased_collection", "Only {runs} were kept. See {option.where}.", runs="{bad}")


@pytest.fixture
def rated(store):
    rows = pd.DataFrame({"sparh_stress": ["nominal", "high"], "errors": [10, 20]})
    store.load(rows.assign(task_type="Dynamic manipulation", opportunities=1000))
    return store


@pytest.fixture
def doubtful(rated, monkeypatch):
    """A calibration whose counts have a doubt, saved as p.toml."""
    count = counting.count_with_steps

    def with_a_doubt(*arguments):
        return replace(count(*arguments), notices=[COLLECTION])

    with monkeypatch.context() as patch:
        patch.setattr(counting, "count_with_steps", with_a_doubt)
        result = rated.calibrate(method="firth")
    result.profile.save("p.toml")
    return result


def test_doubts_about_the_counts_reach_every_use_of_the_profile(doubtful, write):
    assert codes(doubtful.doubts) == ["biased_collection"]
    timeline = write("subtask,duration\na,1\n")
    analysis = write("steps:\n  - {name: a, hfe: X, errors: A8}\n", "a.yaml")
    for profile in (doubtful.profile, "p.toml"):
        for result in (
            sparh.calc(action="nominal", profile=profile),
            sparh.levels(profile),
            sparh.simulate(profile, draws=100),
            sparh.timeline(timeline, profile, draws=100),
            hurex.hfe.analyse(analysis, profile),
        ):
            text = notice(result.doubts, "biased_collection").values["text"]
            assert text == "Only {bad} were kept. See --where."


def test_a_calibration_passes_on_the_doubts_of_the_profile_it_starts_from(doubtful, rated):
    again = rated.calibrate(method="firth", profile="p.toml")
    assert codes(again.doubts) == codes(again.profile.doubts) == ["biased_collection"]


def test_doubts_need_no_new_format(doubtful):
    """Released readers refuse an unknown entry at the top, and pass over any in [provenance]."""
    unpack("format-1-profile.toml", "old.toml")
    new, old = (tomllib.loads(Path(name).read_text("utf-8")) for name in ("p.toml", "old.toml"))
    assert (new["format"], new.keys()) == (old["format"], old.keys())
    assert [set(entry) for entry in new["provenance"]["doubts"]] == [{"code", "text"}]


def test_a_sound_calibration_saves_no_doubt(rated):
    assert rated.calibrate(method="firth").profile.doubts == []


@pytest.mark.slow
def test_failed_sampling_is_given_back_once(rated):
    rated.calibrate(draws=20).profile.save("p.toml")
    event = sparh.calc(action="nominal", profile="p.toml")
    assert "effective sample size" in notice(event.doubts, "sampling_failed").values["text"]
