import dataclasses
import json
import logging
import os

import numpy as np
import pytest

from shieldrl.supervision import Operator, Recorder, load_engagements
from tests.supervision.scenes import BRINK, CALM, CART, fly, hostile, shield

pytestmark = pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")


def play(recorder, pattern):
    for step, sign in enumerate(pattern):
        recorder.filter(BRINK if sign == "x" else [-9.0 - step, 0.0], [1.0])
    return recorder


def test_each_engagement_has_its_cause_and_the_steps_around_it(caplog):
    with caplog.at_level(logging.INFO, "shieldrl.supervision"):
        first, second = play(Recorder(shield(), before=2, after=3), "...xx.x....").engagements
    assert [(e.first_step, e.start, e.end) for e in (first, second)] == [(1, 3, 5), (4, 6, 7)]
    assert first.states[:, 0].tolist() == [-10, -11, -0.55, -0.55, -14, -0.55, -16]
    assert first.applied[:, 0].tolist() == [1, 1, -1, -1, 1, -1, 1]
    assert (first.cause, first.status, len(second.states)) == ("can_stop", "backup", 6)
    assert [message.split()[1] for message in caplog.messages] == ["engaged", "released"] * 2


@pytest.mark.parametrize("around", [0, 4])
def test_the_records_cover_exactly_the_engaged_steps(around):
    recorder = Recorder(shield(), before=around, after=around)
    flight = fly(recorder, [[-0.5, 0.0]] * 8, hostile(CART.system, 8), 50)
    covered = np.zeros_like(flight.intervened)
    for e in recorder.engagements:
        covered[e.start : e.end, e.row] = True
        np.testing.assert_array_equal(
            e.states, flight.state[e.first_step :, e.row][: len(e.states)]
        )
    np.testing.assert_array_equal(covered, flight.intervened)


def test_no_record_spans_two_episodes():
    recorder = play(Recorder(shield()), ".x")
    recorder.reset([0])
    first, second = play(recorder, "x.").engagements
    assert (first.episode, first.end, len(first.states)) == (0, None, 2)
    assert (second.episode, second.start, len(second.states)) == (1, 0, 2)


def test_a_suspension_is_recorded():
    [engagement] = play(Recorder(Operator(shield(), on=False)), "..").engagements
    assert engagement.status == "suspended"


def test_a_saved_file_is_strict_json_and_reads_back(tmp_path):
    recorder = Recorder(shield())
    for action in (0.1, np.nan, -np.inf, 0.2):
        recorder.filter(CALM, [action])
    recorder.save(path := tmp_path / "new" / "log.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format_version"] == 1
    [loaded], [kept] = load_engagements(path), recorder.engagements
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(kept))


def test_a_folder_gets_every_engagement_of_every_copy(tmp_path):
    recorder = Recorder(shield(), after=1, folder=tmp_path, keep=1)
    play(recorder, "x..x..x..")
    play(recorder.with_dtype(np.float32), ".x").reset()
    assert len(recorder.engagements) == 1
    assert [e.start for e in load_engagements(tmp_path)] == [0, 3, 6, 1]


def test_a_failed_write_loses_nothing_and_stops_no_shield(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    recorder = Recorder(shield(), after=1, folder=tmp_path / "auto")
    recorder.save(path := tmp_path / "log.json")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.warns(RuntimeWarning, match="No space left"):
            play(recorder, "x.")
        with pytest.raises(OSError, match="No space left"):
            recorder.save(path)
    assert load_engagements(path) == []
    assert not list(tmp_path.rglob("*.tmp"))
    recorder.reset()
    assert len(load_engagements(tmp_path / "auto")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 2}', "Upgrade shieldrl"),
        ('{"format_version": 1, "engagements": [{}]}', "damaged"),
        ('{"format_version": 1, "enga', "damaged"),
        ("[]", "no Recorder wrote it"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (path := tmp_path / "log.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_engagements(path)
    with pytest.raises(ValueError, match="is a file"):
        Recorder(shield(), folder=path)
