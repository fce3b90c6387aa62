import json
import runpy
from dataclasses import replace
from pathlib import Path

import comtrade
import numpy as np
import pytest

from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import read_events
from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import format_line, read_line
from support.command import run
from support.networks import two_ended

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_it_writes_the_events_of_the_seed(tmp_path):
    done = run("simulate", "--events", 9, "--seed", 3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "9 simulated events" in done.stdout
    truths = [event.truth for event in read_events(tmp_path / "runs" / "events")]
    assert truths == [simulate_event(index, SimulationSettings(seed=3)).truth for index in range(9)]


def test_comtrade_on_a_users_line(tmp_path):
    options = ["--line", EXAMPLES / "line.toml", "--cause", "theft", "--complete", "--comtrade"]
    done = run("simulate", "--events", 2, "-o", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    case = tmp_path / "event-00001"
    truth = json.loads((case / "truth.json").read_text())
    assert truth["cause"] == "theft"
    assert read_line(case / "line.toml").towers == read_line(EXAMPLES / "line.toml").towers
    for entry in truth["records"]:
        terminal, name = entry.split("=")
        loaded = comtrade.load(str(case / name))
        assert loaded.station_name == terminal
        assert loaded.analog_channel_ids[:4] == ["VA", "VB", "VC", "IA"]

    again = run("simulate", "--events", 1, "-o", tmp_path, *options)
    assert again.returncode == 2
    assert "already holds events" in again.stderr


def test_odd_terminal_names_stay_inside_the_folder_and_omissions_are_told(tmp_path):
    line = two_ended().line
    names = ("../Süd 1", "..\\süd/1")
    segment = replace(line.segments[0], start=names[0], end=names[1])
    line = replace(line, terminals=names, segments=(segment,), series_compensated=True)
    (tmp_path / "line.toml").write_text(format_line(line), encoding="utf-8")
    options = ["--line", "line.toml", "--complete", "--comtrade"]
    done = run("simulate", "--events", 1, "-o", "out", *options, cwd=tmp_path)
    assert "series compensation is not simulated" in done.stderr
    assert {path.parent.name for path in tmp_path.rglob("*.cfg")} == {"event-00000"}
    assert {"end1.cfg", "end2.cfg"} <= {path.name for path in tmp_path.rglob("*.cfg")}


def test_an_output_that_is_a_file_is_one_message(tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = run("simulate", "--events", 1, "-o", tmp_path / "taken")
    assert done.returncode == 2
    assert "cannot write there" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "taken").read_text() == "mine"


def test_the_examples_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(EXAMPLES / "make_examples.py"))["main"](tmp_path)
    assert (tmp_path / "line.toml").read_text() == (EXAMPLES / "line.toml").read_text()
    made = sorted(tmp_path.rglob("*.cfg"))
    assert len(made) == 7
    for path in made:
        fresh, kept = read_record(path), read_record(EXAMPLES / path.relative_to(tmp_path))
        assert fresh.start_ns == kept.start_ns
        for ours, theirs in zip(fresh.analog, kept.analog, strict=True):
            assert np.std(ours.values - theirs.values) == pytest.approx(
                0, abs=0.01 * ours.values.std()
            )


@pytest.mark.parametrize(
    ("cause", "distance_km", "outcome"),
    [("lightning", 78, "successful"), ("vegetation", 23, "lockout"), ("theft", 44, "lockout")],
)
def test_the_examples_show_what_their_readme_says(cause, distance_km, outcome):
    records = [read_record(EXAMPLES / cause / name) for name in ("north.cfg", "south.cfg")]
    analysis = analyse(records, read_line(EXAMPLES / "line.toml"))
    assert analysis.placement.location.distance_km == pytest.approx(distance_km, abs=0.5)
    assert analysis.trips[0].trip.outcome == outcome
