import pytest

from faultcause.pipeline import format_line, read_line
from support.circuit import with_errors
from support.command import run
from support.reference import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture
def wrong(tmp_path):
    line = with_errors(read_line(EXAMPLES / "line.toml"), x1=1.1, x0=0.9)
    (tmp_path / "line.toml").write_text(format_line(line), encoding="utf-8")
    return tmp_path / "line.toml"


def calibrated(wrong, header, *rows):
    (wrong.parent / "faults.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    return run("calibrate", wrong.parent / "faults.csv", "--line", wrong, encoding="utf-8")


def test_it_prints_a_line_file_with_the_true_constants(wrong, tmp_path):
    done = calibrated(
        wrong,
        "record;event;distance_km;from",
        f"{EXAMPLES}/lightning/north.cfg;1;42,0;SOUTH",
        f"{EXAMPLES}/lightning/south.cfg;1;;",
        f"{EXAMPLES}/theft/north.cfg;2;;",
        f"{EXAMPLES}/theft/south.cfg;2;;",
    )
    assert done.stdout.startswith("# Calibrated on 2 of 2 faults"), done.stderr
    (tmp_path / "new.toml").write_text(done.stdout, encoding="utf-8")
    new, true = read_line(tmp_path / "new.toml"), read_line(EXAMPLES / "line.toml")
    for mode in ("positive", "zero"):
        found, real = (getattr(line.segments[0], mode).l_mh_per_km for line in (new, true))
        assert found == pytest.approx(real, rel=0.02)
    assert new.towers == true.towers


def test_the_output_is_a_new_file(wrong):
    table, new = wrong.with_name("faults.csv"), wrong.with_name("new.toml")
    rows = [f"{EXAMPLES}/theft/{end}.cfg,1" for end in ("north", "south")]
    table.write_text("\n".join(["record,event", *rows]), encoding="utf-8")
    assert run("calibrate", table, "--line", wrong, "-o", wrong).returncode == 2
    assert run("calibrate", table, "--line", wrong, "-o", new).stdout == ""
    assert read_line(new).segments != read_line(wrong).segments
