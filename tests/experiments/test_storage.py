import os

import pytest

from shieldrl.experiments.storage import locked, read_json, write_atomic, write_json


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    write_atomic(tmp_path / "file", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomic(tmp_path / "file", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_json_is_strict_and_versioned(tmp_path):
    write_json(tmp_path / "file", {"values": [1.5, float("nan"), float("-inf")]})
    assert read_json(tmp_path / "file") == {"format_version": 1, "values": [1.5, None, None]}


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "upgrade"), ("[]", "no valid format_version"), ("{", "damaged")],
)
def test_a_file_that_cannot_be_read_is_refused(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_json(tmp_path / "file")


def test_a_folder_has_one_holder_at_a_time(tmp_path):
    for _ in range(2):
        with locked(tmp_path), pytest.raises(ValueError, match="another process"), locked(tmp_path):
            pass
