import json
import re
import sys
from dataclasses import replace
from subprocess import run as run_process

import pytest

from faultcause.pipeline import read_record, write_comtrade
from support.command import run
from support.reference import ROOT

EXAMPLES = ROOT / "examples"
LINE = EXAMPLES / "line.toml"
THEFT = [EXAMPLES / "theft" / name for name in ("north.cfg", "south.cfg", "north-test.cfg")]


def scored(*words):
    done = run("score", *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def renamed(record, station, folder):
    return write_comtrade(replace(read_record(record), station=station), folder / record.name)


def test_the_json_of_a_theft_has_every_promised_key():
    verdict = scored(*THEFT, "--line", LINE)
    promised = {
        "location": {"external", "from", "distance_km", "low_km", "high_km", "method", "site"},
        "reclose": {"attempts", "outcome", "secondary_arc", "arc_extinguished_after_s"},
        "disconnect": {"from", "distance_km", "phases"},
        "cause": {"label", "probabilities", "evidence"},
        "theft": {"p1", "p2", "p3", "network", "total", "threshold", "stage", "alarm", "reasons"},
    }
    for key, inner in promised.items():
        assert inner <= set(verdict[key])
    assert {"line", "time", "inception_s", "estimates", "relays", "model", "warnings"} <= set(
        verdict
    )
    assert (verdict["schema"], verdict["fault_type"]) == (1, "AG")
    assert verdict["location"]["distance_km"] == pytest.approx(44, abs=0.3)
    assert verdict["resistance_ohm"] == pytest.approx(0.3, abs=0.3)
    assert verdict["disconnect"]["distance_km"] == pytest.approx(44, abs=0.3)
    assert (verdict["theft"]["stage"], verdict["theft"]["alarm"]) == ("confirmed", True)


def test_the_verdict_comes_first_in_words():
    done = run("score", *THEFT[:2], "--line", LINE)
    assert done.stdout.startswith("THEFT SUSPECTED 44.0 km from NORTH\n")
    assert "1 attempt, locked out; no secondary arc" in done.stdout
    assert "between towers" in done.stdout
    assert re.search(r"Fault current +[\d.]+ kA +[\d.]+ kA\n", done.stdout)
    assert re.search(r"0\.0\d\d s +SOUTH +current stops, phase A\n", done.stdout)


def test_without_a_line_file_it_gives_what_needs_none():
    verdict = scored(EXAMPLES / "lightning" / "north.cfg")
    assert (verdict["fault_type"], verdict["reclose"]["outcome"]) == ("CG", "successful")
    assert verdict["location"] is verdict["resistance_ohm"] is None
    assert any("No line file" in warning for warning in verdict["warnings"])


def test_a_prefix_settles_a_station_that_matches_no_terminal(tmp_path):
    record = renamed(THEFT[1], "Bay 7", tmp_path)
    refused = run("score", record, "--line", LINE)
    assert refused.returncode == 2
    assert "'Bay 7' is none of the terminals" in refused.stderr
    location = scored(f"south={record}", "--line", LINE)["location"]
    assert (location["from"], location["distance_km"]) == ("NORTH", pytest.approx(44, abs=3))
    by_elimination = scored(THEFT[0], record, "--line", LINE)
    assert any("the only end left" in warning for warning in by_elimination["warnings"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.cfg"], "absent.cfg"),
        ([THEFT[0], "--line", "absent.toml"], "absent.toml"),
        ([f"NROTH={THEFT[0]}", "--line", LINE], "did you mean 'NORTH'"),
        ([THEFT[0], "--model", LINE], "line.toml"),
        ([THEFT[0], "--report", "absent/report.html"], "cannot be written"),
        ([THEFT[0], "--report", "report.pdf"], "must end in .html"),
        ([THEFT[0].parent], "`faultcause scan "),
        ([THEFT[0], "--steady-ms", "40", "20"], "later end"),
    ],
)
def test_bad_input_is_one_message(words, cause, tmp_path):
    done = run("score", *words, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_the_line_file_changes_the_theft_settings(tmp_path):
    strict = tmp_path / "line.toml"
    strict.write_bytes(LINE.read_bytes() + b"\n[theft]\nthreshold = 5\n")
    theft = scored(*THEFT, "--line", strict)["theft"]
    assert (theft["threshold"], theft["alarm"]) == (5, False)


def test_text_from_files_cannot_command_the_terminal_or_break_an_old_console(tmp_path):
    line = tmp_path / "line.toml"
    text = LINE.read_text(encoding="utf-8").replace('"NORTH-SOUTH"', '"Север \\u001b[2J"')
    line.write_text(text, encoding="utf-8")
    done = run(
        "score", THEFT[0], "--line", line, env={"PYTHONIOENCODING": "cp437"}, errors="replace"
    )
    assert "Traceback" not in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_scoring_imports_nothing_of_training(tmp_path):
    heavy = ("torch", "mlflow", "numba", "pandas", "scipy", "sklearn", "fastapi", "pyarrow")
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({heavy!r}));"
        "from faultcause.serving import score;"
        "print(score(sys.argv[2:], sys.argv[1]).theft.stage)"
    )
    done = run_process([sys.executable, "-I", "-c", code, LINE, *THEFT], capture_output=True)
    assert done.stdout.strip() == b"confirmed", done.stderr


def test_every_command_has_help():
    done = run("--help")
    assert done.returncode == 0, done.stderr
    for name in ("score", "inspect", "scan", "calibrate", "crossval", "push", "relay", "hub"):
        assert f" {name} " in done.stdout
