"""The tutorial runs as written, from a utility's three files to a model on a relay."""

import csv
import re
import runpy
import shlex
import shutil

import pytest

from faultcause.models import load_parameter_set
from faultcause.pipeline.formats import read_line
from support.command import run
from support.reference import ROOT
from support.relay import Relay


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def steps():
    """Each command of the tutorial, with the lines that it is said to print."""
    text = (ROOT / "docs/tutorial-own-model.md").read_text(encoding="utf-8").replace("\\\n", " ")
    shell = "".join(re.findall(r"^```sh\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE))
    for command, shown in re.findall(r"^([^#\n].*)\n((?:# .*\n)*)", shell, flags=re.MULTILINE):
        yield shlex.split(command), [line.removeprefix("# ") for line in shown.splitlines()]


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    utility = runpy.run_path(str(ROOT / "examples/make_utility.py"))
    utility["main"](tmp_path, 24)
    *before, (push, _) = steps()
    for (program, *words), shown in before:
        if program == "echo":
            with (tmp_path / words[2]).open("a", encoding="utf-8") as file:
                print(words[0], file=file)
            continue
        workers = ["--workers", 1] * (words[0] in ("label", "crossval", "retrain", "scan"))
        done = run(*words, *workers, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert [line for line in shown if line not in " ".join(done.stdout.split())] == [], (
            done.stdout
        )

    # The simulated causes take turns, and the events' names sort by time.
    causes = [list(utility["WORDS"])[index % 3] for index in range(24) if index not in (4, 8)]
    labelled = sorted({(row["event"], row["label"]) for row in rows(tmp_path / "labels.csv")})
    assert [label for _, label in labelled] == causes
    reasons = [row["reason"] for row in rows(tmp_path / "labels-unmatched-log.csv")]
    assert reasons == ["unknown cause", "planned", "line not known"]
    assert read_line(tmp_path / "calibrated.toml").length_km == 42
    mine = load_parameter_set(tmp_path / "mine.fcps")
    assert sum(mine.priors.counts.values()) == len(causes) + 1  # and the one on an unknown line

    with Relay(tmp_path, tmp_path / "lines") as relay:
        monkeypatch.setenv("FAULTCAUSE_TOKEN", relay.target.token)
        done = run(*(word.replace("$RELAY", relay.url) for word in push[1:]), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert mine.id in str(relay.status())


def test_lines_writes_the_good_rows_and_lists_the_bad(tmp_path):
    table = (
        "Name,From,To,kV,Length (km),X1 (ohm/km)\nA,N,S,230,9,.4\nB,N,S,230,x,.4\nC,N,S,230,9,48"
    )
    (tmp_path / "lines.csv").write_text(table)
    done = run("lines", "lines.csv", "-o", "out", cwd=tmp_path)
    assert done.returncode == 2 and "row 3" in done.stderr and "row 4" in done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.toml"]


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
