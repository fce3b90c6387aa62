"""`faultcause inspect`."""

import json

import numpy as np
import pytest

from support.command import run
from support.records import cev_text, save
from support.stages import Stage, signals, tripped


def inspect(*words):
    done = run("inspect", *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def event(tmp_path):
    (tmp_path / "a.cev").write_text(cev_text())
    return tmp_path / "a.cev"


def test_json_describes_the_record(event):
    found = inspect(event)
    assert (found["station"], found["start"]) == ("MILL ROAD", "2021-03-04T05:06:07.200000")
    assert (found["samples"], found["analog_channels"], found["missing_values"]) == (24, 7, 0)
    assert found["duration_s"] == pytest.approx(23 / 240)
    assert found["roles"] == {name: name for name in ("IA", "IB", "IC", "VA", "VB", "VC")}
    assert found["relay"]["distance_km"] == 20
    assert found["status_changes"][0] == {"name": "TRIP", "time_s": 0.05, "on": True}


def test_a_record_that_is_not_understood_is_still_shown(tmp_path):
    found = inspect(save(tmp_path, "1,0,10\n2,1000,\n3,2000,30\n", start="garbled"))
    assert (found["samples"], found["missing_values"]) == (3, 1)
    assert (found["start"], found["roles"]) == (None, {})
    assert "not understood" in found["warnings"][-1]


def test_a_line_file_sets_the_roles(event, tmp_path):
    line = run("line", event).stdout + '[channels.MILL_ROAD]\ncurrents = ["IB", "IC", "IA"]\n'
    (tmp_path / "line.toml").write_text(line, encoding="utf-8")
    assert inspect(event, "--line", tmp_path / "line.toml")["roles"]["IA"] == "IB"


def test_it_says_why_these_channels_and_which_rule_found_the_fault(tmp_path):
    time_s, currents, voltages = signals(tripped("BG"))
    sets = {"Elm I": signals([Stage(0)])[1], "Oak I": currents, "V": voltages}
    head = ",".join(["time", *(name + phase for name in sets for phase in "ABC")])
    table = np.vstack([time_s, *sets.values()]).T
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=head, comments="")
    found = inspect(tmp_path / "a.csv")
    elm, oak, _ = found["sets"]
    assert (elm["channels"], elm["used"], elm["reason"]) == (
        [1, 2, 3],
        False,
        "they carry only load",
    )
    assert oak["used"]
    assert "a breaker cuts it off" in oak["reason"]
    (fault,) = found["faults"]
    assert (fault["fault_type"], fault["inception_s"]) == ("BG", pytest.approx(0.1, abs=0.002))
    shown = " ".join(run("inspect", tmp_path / "a.csv").stdout.split())
    assert "Not used currents on 1, 2, 3: they carry only load" in shown
    assert f"by the rule: {fault['rule']}" in shown


def test_with_no_fault_it_names_the_disturbance(tmp_path):
    time_s, currents, voltages = signals(
        [Stage(0, north="ABC", south="ABC"), Stage(0.1, south="ABC")]
    )
    table = np.vstack([time_s, currents, voltages]).T
    np.savetxt(
        tmp_path / "a.csv", table, delimiter=",", header="time,IA,IB,IC,VA,VB,VC", comments=""
    )
    found = inspect(tmp_path / "a.csv")
    assert (found["faults"], found["disturbance"]) == ([], "energisation")


def test_names_stay_text_on_the_screen(tmp_path):
    path = save(tmp_path, head="[red]WEST\x1b[2J,R,1999", analog=["1,[/b]IA,A,,kA,1,0,0,-99,99"])
    shown = run("inspect", path).stdout
    assert "[red]WEST" in shown
    assert "\x1b" not in shown
    assert ["1", "[/b]IA", "30,000", "A"] in [line.split() for line in shown.splitlines()]


def test_bad_input_is_one_message(tmp_path):
    done = run("inspect", "absent.cfg", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "absent.cfg: there is no such file; check the path\n"
