import pytest

from faultcause.datasets.known_faults import read_known_faults
from faultcause.pipeline import read_line
from faultcause.pipeline.core.errors import InputError
from support.reference import ROOT

EXAMPLES = ROOT / "examples"


def known_faults(folder, *lines):
    (folder / "faults.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_known_faults(folder / "faults.csv", read_line(EXAMPLES / "line.toml"))


def test_an_event_is_put_together_from_rows_as_people_type_them(tmp_path):
    (fault,) = known_faults(
        tmp_path,
        "record,event,terminal,distance_km,from,notes",
        f"{EXAMPLES}/theft/north.cfg,3\xa0May,north,76,,seen by the patrol",
        f"{EXAMPLES}/theft/south.cfg,3 may\u200b,,,South,",
    )
    assert (fault.distance_km, fault.terminal) == (76, "SOUTH")
    assert {each.terminal for each in fault.analysis.incident.waveforms} == {"NORTH", "SOUTH"}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["record,event,distance_mi", "a.cfg,1,3"], "did you mean 'distance_km'"),
        (["record,event,Location (km)", "a.cfg,1,3"], "unknown column .*distance_km"),
        (["record,event,distance_km,form", "a.cfg,1,3,SOUTH"], "did you mean 'from'"),
        (["record,event"], "lists no record"),
        (["record,event", "a.cfg,", "b.cfg,1"], "line 2 needs both"),
        (["record,event", "a.cfg,"], "the column 'event' is empty"),
        (["record,event", "a.cfg,1", "./a.cfg,2"], "lines 2 and 3 name the same record"),
        (["record,event,terminal", "a.cfg,1,NORHT"], "line 2: .*did you mean 'NORTH'"),
        (["record,event,distance_km", "a.cfg,1,3", "b.cfg,1,4"], "different places"),
    ],
)
def test_bad_tables_are_named(tmp_path, lines, cause):
    with pytest.raises(InputError, match=rf"faults\.csv: .*{cause}"):
        known_faults(tmp_path, *lines)
