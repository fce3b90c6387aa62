"""`lines` and `label` on bad input. tests/test_tutorial.py follows their main road."""

import csv
import os
import shutil

import pytest

from support.command import run
from support.reference import ROOT


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_lines_writes_the_good_rows_and_lists_the_bad(tmp_path):
    table = (
        "Name,From,To,kV,Length (km),X1 (ohm/km)\nA,N,S,230,9,.4\nB,N,S,230,x,.4\nC,N,S,230,9,48"
    )
    (tmp_path / "lines.csv").write_text(table)
    done = run("lines", "lines.csv", "-o", "out", cwd=tmp_path)
    assert done.returncode == 2 and "row 3" in done.stderr and "row 4" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.toml"]


def test_lines_says_when_the_locale_cannot_spell_a_file_name(tmp_path):
    table = "Name,From,To,kV,Length (km),X1 (ohm/km)\nCañada,N,S,230,9,.4\nB,N,E,230,9,.4"
    (tmp_path / "lines.csv").write_text(table, encoding="utf-8")
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = run("lines", "lines.csv", "-o", "out", cwd=tmp_path, env=env)
    assert done.returncode == 2 and "PYTHONUTF8=1" in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.toml"]


@pytest.fixture
def label(tmp_path):
    shutil.copytree(ROOT / "examples/lightning", tmp_path / "=a; b")
    log = "Line,Time,Cause\nSouth-North,2025-07-09 17:42,Rayo\n=1+1,2025-07-09 12:00,@cmd\n"
    (tmp_path / "log.csv").write_text(log)
    options = ("--archive", ".", "--lines", ROOT / "examples/line.toml", "--workers", 1)
    return lambda output: run("label", "log.csv", *options, "-o", output, cwd=tmp_path)


def test_label_writes_no_formula(label, tmp_path):
    assert label("labels.csv").returncode == 0
    records = sorted(row["record"] for row in rows(tmp_path / "labels.csv"))
    assert records == ["./=a; b/north.cfg", "./=a; b/south.cfg"]
    (unmatched,) = rows(tmp_path / "labels-unmatched-log.csv")
    assert (unmatched["line"], unmatched["words"]) == ("'=1+1", "'@cmd")


def test_label_overwrites_no_file_of_the_user(label, tmp_path):
    (tmp_path / "mine.csv").write_text("by hand")
    assert "--force" in label("mine.csv").stderr and "overwritten" in label("log.csv").stderr
    assert (tmp_path / "mine.csv").read_text() == "by hand"
