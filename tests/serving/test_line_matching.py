from dataclasses import replace

import pytest

from faultcause.serving.line_matching import named_in
from support.stages import LINE

NAMES = ("L1", "L8", "L12", "North-South", "North-South 2")


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("N L1/trip.cfg", ["L1"]),
        ("N L8_trip.cfg", ["L8"]),
        ("N bay 2\\l12\\trip.cfg", ["L12"]),
        ("N north_south/trip.cfg", ["North-South"]),
        ("N north_south_2/trip.cfg", ["North-South 2"]),
        ("N trip-L1-E.cfg", list(NAMES)),
    ],
)
def test_a_path_names_a_line(label, expected):
    ends = [(replace(LINE, name=name), "N") for name in NAMES]
    assert [line.name for line, _ in named_in(label, ends)] == expected
