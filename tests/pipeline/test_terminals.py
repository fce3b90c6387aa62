"""Which terminal of a line a record is from, by its station's name."""

from dataclasses import replace

import pytest

from faultcause.pipeline.channels import map_all_channels, match_terminal, mentions
from faultcause.pipeline.core.errors import InputError
from support.stages import LINE, record, tripped

PLAIN = record(tripped("BG"))


@pytest.mark.parametrize(
    ("station", "terminal"),
    [("peñón", "Penon"), ("SE PENON 230kV", "Penon"), ("S.E. Norte-2", "B"), ("SE B", "B"),
     ("220kV向阳站", "B"), ("Penonville", None), ("Penon - Norte 2", None), ("", None)],
)  # fmt: skip
def test_stations_match_terminals_by_name_or_alias(station, terminal):
    line = replace(LINE, terminals=("Penon", "B"), aliases={"B": ("Norte 2", "向阳")})
    assert match_terminal(station, line) == terminal


@pytest.mark.parametrize("station", ["UW MUEHLBACH", "UW MUHLBACH", "Mühlbach 110"])
def test_an_umlaut_may_be_spelt_out(station):
    line = replace(LINE, terminals=("Penon", "Mühlbach"))
    assert match_terminal(station, line) == "Mühlbach"
    assert mentions(station, "Mühlbach")
    assert not mentions(station, "Mehlbach")


def test_a_terminal_that_contradicts_the_station_is_a_warning():
    (mapped,) = map_all_channels([("s", PLAIN)], LINE)
    assert mapped.terminal == "S"
    assert "given as S, but its station 'N' is N" in mapped.warnings[0]
    assert map_all_channels([("n", PLAIN)], LINE)[0].warnings == ()


@pytest.mark.parametrize("alias", ["C1", "Mill Road"])
def test_a_station_matches_by_its_headers_name_or_its_cfgs(alias):
    made = replace(PLAIN, station="MILL ROAD", cfg_station="C1")
    assert (
        map_all_channels([(None, made)], replace(LINE, aliases={"S": (alias,)}))[0].terminal == "S"
    )


def test_without_a_line_file_terminals_match_in_any_case():
    maps = map_all_channels([("North", PLAIN), (None, replace(PLAIN, station="NORTH"))], None)
    assert [each.terminal for each in maps] == ["North", "North"]


def test_an_unknown_station_is_the_only_end_left_or_is_refused():
    stranger = replace(PLAIN, station="Elsewhere")
    assert map_all_channels([(None, stranger), (None, PLAIN)], LINE)[0].terminal == "S"
    with pytest.raises(InputError, match="none of the terminals"):
        map_all_channels([(None, stranger)], LINE)


def test_a_mention_is_of_whole_words():
    assert mentions("LT Peñón-Norte", "norte")
    assert not mentions("Nortes", "norte")
