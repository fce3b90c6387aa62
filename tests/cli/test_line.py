"""`faultcause line`."""

import re

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats.line_file import parse_line, read_line
from support.command import run
from support.records import cev_text


def test_a_relays_settings_make_a_usable_file(tmp_path):
    (tmp_path / "a.cev").write_text(cev_text())
    assert run("line", "a.cev", "-o", "line.toml", cwd=tmp_path).returncode == 0
    line = read_line(tmp_path / "line.toml")
    assert (line.nominal_kv, line.frequency_hz, line.length_km) == (230, 60, 80)
    assert line.aliases == {"MILL_ROAD": ("MILL ROAD",)}
    assert abs(line.segments[0].positive.series_ohm_per_km(60)) == pytest.approx(0.5)


def test_what_no_record_tells_is_left_for_the_user(tmp_path):
    (tmp_path / "a.cev").write_text(cev_text(settings=""))
    done = run("line", tmp_path / "a.cev")
    assert "\nnominal_kv = 230 " in done.stdout
    assert "FILL IN: length_km, z1_ohm" in done.stderr
    with pytest.raises(InputError) as refused:
        parse_line(done.stdout)
    missing = re.findall(r"(\w+): is missing", refused.value.cause)
    assert missing == re.findall(r"# (\w+) =  # FILL IN", done.stdout)
    assert done.stderr.endswith(f"{', '.join(missing)}.\n")


def test_a_missing_z0_is_asked_for_in_the_form_of_z1():
    text = run("line").stdout.replace("# z1_ohm =", "r1_ohm = 3\nx1_ohm = 30\n#")
    with pytest.raises(InputError, match=r"r0_ohm: is missing\n.*x0_ohm: is missing"):
        parse_line(text)


def test_every_commented_key_is_valid_once_filled_in():
    text = run("line").stdout
    given = {"nominal_kv": 230, "frequency_hz": 60, "length_km": 80, "z1_ohm": 40, "z0_ohm": 120}
    text = re.sub(r"# (\w+) =  # FILL", lambda m: f"{m[1]} = {given.get(m[1], 80)} #", text)
    text = text.replace("version = 1", "version = 2")
    line = parse_line(re.sub(r"(?m)^# (?=\[|\w+ = )", "", text))
    assert all([line.aliases, line.channels, line.sources, line.towers, line.risk_zones])


def test_an_existing_file_is_kept_unless_forced(tmp_path):
    path = tmp_path / "line.toml"
    path.write_text("mine")
    done = run("line", "-o", path)
    assert (done.returncode, path.read_text()) == (2, "mine")
    assert "--force" in done.stderr
    assert run("line", "-o", path, "--force").returncode == 0
    assert "[[segments]]" in path.read_text()
