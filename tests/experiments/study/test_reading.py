import codecs

import pytest

from shieldrl.experiments.study.reading import bundled_studies, find_study, read_study

TEXT = 'env = "DoubleIntegrator"\n[arms."naïve"]\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
    ],
    ids=["bom", "crlf", "cr", "notepad", "big-endian", "bare-le", "bare-be", "utf-32"],
)
def test_however_it_was_saved_the_study_is_the_same(tmp_path, data):
    (tmp_path / "study.toml").write_bytes(data)
    tables = {"env": "DoubleIntegrator", "arms": {"naïve": {}}}
    assert read_study(tmp_path / "study.toml") == (TEXT, tables)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 2 is not UTF-8"),
        ("algo = “ppo”".encode(), "straight quotes"),
        (b"steps = 1\nalgo = ppo\n", "line 2"),
        (b"#" * 1_000_001, "over 1 MB"),
        (b"a = " + b"[" * 5000 + b"]" * 5000, "nested too deeply"),
    ],
    ids=["code-page", "curly-quotes", "bare-word", "huge", "deep"],
)
def test_an_unreadable_file_is_refused_with_the_cause(tmp_path, data, message):
    (tmp_path / "study.toml").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "study.toml")


def test_an_output_folder_of_the_same_name_does_not_hide_a_bundled_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quickstart").mkdir()
    assert find_study("quickstart") == bundled_studies()["quickstart"]
