"""What holds for every command: help, consoles, and failures as one message."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.command import FAULTCAUSE, run
from support.reference import ROOT

RECORD = ROOT / "examples/theft/north.cfg"


def one_message(done):
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    return done.stderr


def test_help_names_values_and_not_their_python_types():
    shown = run("relay", "-h", env={**os.environ, "COLUMNS": "200"}, encoding="utf-8").stdout
    assert all(word in shown for word in ("SECONDS", "TERMINAL", "8471"))
    assert not any(word in shown for word in ("<str>", "<path>", "range>"))


def test_a_code_page_without_a_sign_gets_it_spelt_out(tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    done = run("inspect", "5 Ω é Ю.cfg", env=environment, encoding="cp1252", cwd=tmp_path)
    assert one_message(done).startswith(r"5 ohm é \u042e.cfg: ")


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (("score", RECORD, "--report"), "must end in .html"),
        (("matrix", RECORD, "-o"), "overwritten"),
    ],
)
def test_an_output_does_not_replace_a_record(tmp_path, words, why):
    other = Path(shutil.copy(RECORD, tmp_path))
    assert why in one_message(run(*words, other))
    assert other.read_bytes() == RECORD.read_bytes()


def test_a_path_that_the_system_refuses_is_one_message():
    assert "x" * 300 in one_message(run("line", "-o", "x" * 300))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_to_a_full_disk_is_one_message():
    with Path("/dev/full").open("w") as full:
        words = [FAULTCAUSE, "--version"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert "No space" in one_message(done)


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("pyarrow", ("scan", RECORD.parent, "-o", "all.parquet"), "cluster"),
        ("cryptography", ("keygen", "keys"), "relay"),
    ],
)
def test_a_missing_extra_is_named_before_any_work(tmp_path, module, words, extra):
    hiding = tmp_path / "sitecustomize.py"
    hiding.write_text(f"import sys; sys.modules[{module!r}] = None")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert f'".[{extra}]"' in one_message(run(*words, env=environment, cwd=tmp_path))
    assert list(tmp_path.iterdir()) == [hiding]


def test_a_mistyped_folder_does_not_become_a_second_hub(tmp_path):
    assert "no such folder" in one_message(run("hub", "token", "me", "--data", tmp_path / "typo"))
    assert list(tmp_path.iterdir()) == []


def test_running_out_of_memory_is_one_message():
    script = (
        "from faultcause.cli import _app, _line\n"
        "def command(): bytearray(1 << 60)\n"
        "_line.command = command; _app.main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "line"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "the memory ran out" in done.stderr


def test_a_score_that_ends_at_once_loses_no_output(tmp_path):
    report = tmp_path / "report.html"
    words = ["-P", "-c", "from faultcause.cli import console; console()", "score"]
    done, failed = (
        subprocess.run([sys.executable, *words, *more], capture_output=True, text=True)
        for more in ([RECORD, "--json", "--report", report], [tmp_path / "absent.cfg"])
    )
    assert (done.returncode, json.loads(done.stdout)["schema"]) == (0, 1)
    assert report.read_text(encoding="utf-8").rstrip().endswith("</html>")
    assert "no such file" in one_message(failed)
