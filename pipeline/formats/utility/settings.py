"""The tolerances of the readers of registers, towers and outage logs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class UtilitySettings:
    # Tables.
    max_bytes: int = 200_000_000  # a million rows of an outage log
    header_rows: int = 50  # searched for the header, below any titles
    max_header_characters: int = 120  # a longer cell is a note
    max_stem_bytes: int = 100  # of a file name; disks allow 255, and Windows 260 for a whole path

    # What stands in for columns that a register lacks. All are of overhead lines.
    typical_r1_over_x1: float = 0.2
    typical_x0_over_x1: float = 3.0
    earth_return_ohm_per_km_hz: float = 3 * 9.87e-4  # R0 − R1, by Carson: 3·π²·f·10⁻⁴
    assumed_uncertainty_percent: float = 25  # X0 is 2.3 to 3.7 times X1 on most lines
    max_kv: float = 1500  # a larger voltage with no unit is in volts

    # Towers.
    route_tolerance: float = 0.06  # sag and slopes make a line this much longer than its map
    stray_km: float = 20  # no span is this long, so a tower further from the others is misplaced

    # Names.
    letters_for_slips: tuple[int, ...] = (
        4,
        7,
    )  # a word of so many may have one typing slip, or two
    shortest_abbreviation: int = 3  # letters
    max_name_characters: int = 200


SETTINGS = UtilitySettings()
