"""Line files: every spelling, every error at once, and writing them back."""

import math
import random
import re
from dataclasses import astuple, replace

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.line import (
    LIGHT_KM_PER_S,
    ChannelChoice,
    RiskZone,
    SeriesCapacitor,
    ShuntReactor,
    Source,
    Tower,
)
from faultcause.pipeline.formats.line_file import format_line, parse_line, read_line
from support.damage import damage
from support.reference import REFERENCE, needs_reference

HEAD = 'nominal_kv = 230\nfrequency_hz = 60\nterminals = ["N", "S"]\n'
PER_KM = "r1_ohm_per_km = 0.3\nx1_ohm_per_km = 0.4\nr0_ohm_per_km = 0.9\nx0_ohm_per_km = 1.2\n"
ANGLES = "z1_deg = 53.130102\nz0_deg = 53.130102\n"
EXTRAS = """
[aliases]
N = ["Peñón \\"Alto\\"", "North 1"]
S = "Sur"
[channels.N]
currents = ["IA", 2, "IC"]
neutral = 7
current_scale = -1
voltage_scale = "230000/115"
voltage_side = "bus"
[sources.S]
r1_ohm = 1
x1_ohm = 10
z0_ohm = 20
z0_deg = 90
[[towers]]
name = 12
distance_miles = 10
latitude_deg = 40.5
longitude_deg = -3.25
[[risk_zones]]
name = "Quarry"
from = "S"
start_km = 1
end_km = 4
[theft]
threshold = 0.7
"""
DC = """kind = "DC"\nnominal_kv = 320\nterminals = ["N", "S"]\n[[segments]]\nfrom = "N"\nto = "S"
length_km = 300\nr_ohm_per_km = 0.01\nl_mh_per_km = 0.16\nc_nf_per_km = 250\n"""


def segment(start="N", end="S", constants=f"length_km = 100\n{PER_KM}"):
    return f'[[segments]]\nfrom = "{start}"\nto = "{end}"\n{constants}'


PLAIN = HEAD + segment()
MUTUAL = "r0m_ohm = 20\nx0m_ohm = 60\nwave_velocity_km_per_s = 295000\n"
FULL = f"version = 1\nseries_compensated = true\n{PLAIN}{MUTUAL}{EXTRAS}"

REACTOR = '[[shunt_reactors]]\nat = "N"\nrated_mvar = 12\nrated_kv = 240\nneutral_ohm = 1500\n'
BANK = '[[series_capacitors]]\nat = "S"\ninside_vts = true\nx_ohm = 16\nprotective_level_kv = 90\n'
LONG = f"""version = 2\nparallel_circuit = "earthed"\n{PLAIN}{MUTUAL}phase_spacings_m = [8, 8, 16]
{REACTOR}{BANK}[channels.S]\nreactor_currents = [7, 8, 9]\n"""


def problems(text):
    with pytest.raises(InputError) as caught:
        parse_line(text, "line.toml")
    first, *listed = caught.value.cause.split("\n  ")
    return listed or [first]


@pytest.mark.parametrize(
    "constants",
    [
        f"length_km = 100\n{PER_KM}",
        "length_km = 100\nr1_ohm = 30\nx1_ohm = 40\nr0_ohm = 90\nx0_ohm = 120\n",
        f"length_km = 100\nz1_ohm = 50\nz0_ohm_per_km = 1.5\n{ANGLES}",
        f"length_miles = 62.137119\nz1_ohm_per_mile = 0.804672\nz0_ohm = 150\n{ANGLES}",
        f"length_km = 100\nz1_secondary_ohm = 6\nz0_secondary_ohm = 18\n{ANGLES}"
        'ct_ratio = "1200/5"\nvt_ratio = 2000\n',
    ],
)
def test_every_spelling_gives_the_same_line(constants):
    (found,) = parse_line(HEAD + segment(constants=constants)).segments
    assert found.length_km == pytest.approx(100)
    assert found.positive.series_ohm_per_km(60) == pytest.approx(0.3 + 0.4j)
    assert found.zero.series_ohm_per_km(60) == pytest.approx(0.9 + 1.2j)


def test_capacitance_is_typical_unless_given():
    (assumed,) = parse_line(PLAIN).segments
    assert assumed.capacitance_assumed
    assert 0.95 < assumed.positive.velocity_km_per_s / LIGHT_KM_PER_S < 1
    assert assumed.zero.velocity_km_per_s < assumed.positive.velocity_km_per_s
    (given,) = parse_line(
        f"{PLAIN}b1_us_per_km = {11 * math.tau * 0.06}\nc0_nf_per_km = 7"
    ).segments
    assert not given.capacitance_assumed
    assert (given.positive.c_nf_per_km, given.zero.c_nf_per_km) == pytest.approx((11, 7))


def test_a_dc_cable():
    line = parse_line(DC)
    (found,) = line.segments
    assert (line.kind, line.frequency_hz, found.kind) == ("dc", 0, "cable")
    assert found.positive == found.zero
    assert astuple(found.positive) == (0.01, 0.16, 250)


def test_optional_tables():
    line = parse_line(FULL)
    assert (line.name, line.series_compensated, line.theft) == ("N-S", True, {"threshold": 0.7})
    assert line.aliases == {"N": ('Peñón "Alto"', "North 1"), "S": ("Sur",)}
    assert line.channels == {"N": ChannelChoice(("IA", 2, "IC"), (), 7, None, -1, 2000, "bus")}
    assert line.sources == {"S": Source(1 + 10j, pytest.approx(20j))}
    assert line.towers == (Tower("12", "N", pytest.approx(16.09344), 40.5, -3.25),)
    assert line.risk_zones == (RiskZone("Quarry", "S", 1, 4),)
    assert line.segments[0].mutual_ohm_per_km == pytest.approx(0.2 + 0.6j)
    assert line.segments[0].wave_velocity_km_per_s == 295000


def test_every_error_is_told_at_once_with_its_field():
    text = FULL.replace("nominal_kv", "nominal_kV").replace("x0_ohm_per_km = 1.2", "")
    text = text.replace("neutral = 7", "neutral = 0").replace("[sources.S]", "[sources.SS]")
    assert problems(text.replace("0.7", '"high"')) == [
        "unknown key 'nominal_kV'; did you mean 'nominal_kv'?",
        "segments[1].x0_ohm_per_km: is missing",
        "channels.N.neutral: must give each channel's name in quotes, or its number from 1",
        "sources: unknown terminal 'SS'; did you mean 'S'?",
        "theft.threshold: must be a number with no quotes or unit, not 'high'",
    ]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("= 230", "= 230000", "nominal_kv: 230000 is outside 0.1 to 1500; give it in kV"),
        ("= 230", "= nan", "nominal_kv: must be a number"),
        ("= 230", "= true", "nominal_kv: must be a number"),
        ("version = 1", "version = 3", "reads up to 2"),
        ("length_km = 100", "length_km = 100000", "is it in metres?"),
        ("length_km = 100", "length_km = 100,5", "decimal point"),
        ("length_km = 100", "lenght_km = 100", "did you mean 'length_km'?"),
        ("length_km = 100", "length_km = 100\nlength_miles = 62", "only one of"),
        ("x1_ohm_per_km = 0.4", "x1_ohm_per_km = 40", "X1 comes to 40 Ω/km"),
        ("x1_ohm_per_km = 0.4", "x1_ohm = 0.4", "X1 comes to 0.004 Ω/km"),
        ("x0_ohm_per_km = 1.2", "x0_ohm_per_km = 120", "Z0 comes to"),
        ("r1_ohm_per_km = 0.3", "z1_deg = 80", "not both forms"),
        ("x0m_ohm = 60", "x0m_ohm = 600", "less than Z0"),
        ("x0m_ohm = 60", "x0m_ohm = 60\nc1_nf_per_km = 0.009", "give it in nF"),
        ("x0m_ohm = 60", "x0m_ohm = 60\nc1_nf_per_km = 3.4", "times the speed of light"),
        ("x0m_ohm = 60", "x0m_ohm = 60\nct_ratio = 240", "applies only to"),
        ("x0m_ohm = 60", "x0m_ohm = 60\nnominal_kv = 230", "belongs at the top"),
        ("= 295000", "= 0.98", "light travels"),
        ("z0_deg = 90", "z0_deg = 1.4", "give it in degrees"),
        ('["N", "S"]', '["N"]', "every end of the line"),
        ('to = "S"', 'to = "SS"', "segments[1].to: unknown terminal 'SS'; did you mean 'S'?"),
        ('"IA", 2, "IC"', '"IA", 2', "three channels"),
        ('S = "Sur"', 'S = "north 1"', "already stands for 'N'"),
        ("end_km = 4", "end_km = 400", "beyond the line's end"),
        ("end_km = 4", "end_km = 0.5", "beyond its start"),
        ("latitude_deg = 40.5", "", "towers[1].latitude_deg: is missing"),
    ],
)
def test_one_slip_gives_one_message(old, new, expected):
    (problem,) = problems(FULL.replace(old, new, 1))
    assert expected in problem


def test_the_parts_of_a_long_line():
    line = parse_line(LONG)
    assert line.shunt_reactors == (ShuntReactor("N", 4800, 1500),)
    assert line.series_capacitors == (SeriesCapacitor("S", 16, 90, inside_vts=True),)
    assert (line.series_compensated, line.parallel_circuit) == (True, "earthed")
    assert line.segments[0].phase_spacings_m == (8, 8, 16)
    assert line.channels["S"].reactor_currents == (7, 8, 9)
    assert not parse_line(
        LONG.replace("inside_vts = true", "inside_vts = false")
    ).series_compensated
    assert parse_line(LONG.replace("version = 2", "")) == line


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rated_mvar = 12\nrated_kv = 240", "x1_ohm = 4800"),
        ("rated_mvar = 12\nrated_kv = 240", "rated_mvar = 4\nrated_kv = 138.564"),
        ("rated_mvar = 12\nrated_kv = 240", "rated_mvar = 11.0208"),
        ("x_ohm = 16", "capacitance_uf = 165.786"),
        ("x_ohm = 16", "compensation_percent = 40"),
        ("x_ohm = 16", "rated_mvar = 192\nrated_current_a = 2000"),
        ("protective_level_kv = 90", "protective_level_pu = 1.98874\nrated_current_a = 2000"),
        ("_m = [8, 8, 16]", "_ft = [26.2467, 26.2467, 52.4934]"),
    ],
)
def test_every_form_of_a_rating_gives_the_same_part(old, new):
    line = parse_line(LONG.replace(old, new))
    (reactor,), (bank,) = line.shunt_reactors, line.series_capacitors
    found = reactor.x1_ohm, bank.x_ohm, bank.protective_level_kv, *line.segments[0].phase_spacings_m
    assert found == pytest.approx((4800, 16, 90, 8, 8, 16), rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("version = 2", "version = 1", "version: must be 2 in a file with shunt_reactors"),
        ("rated_mvar = 12", "rated_mvar = 12000", "give it in Mvar"),
        ("rated_mvar = 12", "rated_mvar = 60", "the line charges with only"),
        ("rated_mvar = 12", "", "shunt_reactors[1].rated_mvar: is missing"),
        ("rated_mvar = 12", "x1_ohm = 4800", "only one of x1_ohm and rated_kv"),
        ("rated_kv = 240", "rated_kv = 240000", "give it in kV"),
        ("neutral_ohm = 1500", "neutral_ohm = -5", "about 0.3"),
        ('at = "N"', 'at = "W"', "unknown terminal 'W'"),
        ("x_ohm = 16", "x_ohm = 166", "more than the line's X1 of 40 Ω"),
        ("x_ohm = 16", "x_ohm = -16", "unsigned"),
        ("x_ohm = 16", "compensation_percent = 0.4", "write 40 for 40%"),
        ("x_ohm = 16", "rated_mvar = 192", "rated_current_a: is missing"),
        ("inside_vts = true", "", "true if the VTs are on the bus side"),
        ("level_kv = 90", "level_kv = 2.2", "or use protective_level_pu"),
        (BANK, BANK * 2, "two are at 'S'"),
        ("r0m_ohm = 20\nx0m_ohm = 60", "", "needs the mutual impedance"),
        ('"earthed"', '"yes"', "parallel_circuit: unknown value 'yes'"),
        ("[8, 8, 16]", "8", "a list of 3 numbers"),
        ("[8, 8, 16]", "[-8, 0, 8]", "give the distances A to B"),
        ("[8, 8, 16]", "[8, 8, 24]", "no three conductors lie so"),
        ("[8, 8, 16]", '[8, 8, 16]\nkind = "cable"', "only to an overhead segment"),
        ("[7, 8, 9]", "7", "three channels"),
    ],
)
def test_one_slip_in_a_long_line_gives_one_message(old, new, expected):
    (problem,) = problems(LONG.replace(old, new, 1))
    assert expected in problem


def test_a_bank_along_the_line_stands_between_two_segments():
    halves = HEAD + segment("N", "Mid") + segment("Mid", "S")
    bank = '[[series_capacitors]]\nat = "MID"\nx_ohm = 30\n'
    assert parse_line(halves + bank).series_capacitors == (SeriesCapacitor("Mid", 30),)
    assert "cannot be false" in problems(f"{halves}{bank}inside_vts = false")[0]
    teed = halves.replace('"S"]', '"S", "E"]') + segment("Mid", "E")
    assert "is a tap" in problems(teed + bank)[0]


def test_a_dc_line_has_no_reactors():
    assert problems(DC + REACTOR) == ["shunt_reactors: applies only to an AC line"]


@pytest.mark.parametrize("text", [FULL, LONG], ids=["full", "long"])
def test_terminal_names_match_in_any_case(text):
    mixed = re.sub(r'(= "|\.|\n)([NS])\b', lambda found: found[0].lower(), text)
    assert mixed != text
    assert parse_line(mixed) == parse_line(text)


def test_a_terminal_has_one_table_whatever_its_case():
    assert "given twice" in problems(f"{FULL}[channels.n]\nneutral = 4")[0]


def test_a_node_may_differ_from_a_terminal_in_case_alone():
    line = parse_line(HEAD + segment("N", "s") + segment("s", "S"))
    assert [each.end for each in line.segments] == ["s", "S"]


def test_version_2_is_written_only_where_it_is_needed():
    assert "\nversion = 1\n" in format_line(parse_line(FULL.replace("version = 1", "version = 2")))
    assert "\nversion = 2\n" in format_line(parse_line(LONG))


@pytest.mark.parametrize(
    ("terminals", "joins", "expected"),
    [
        ("NS", ["NS", "SN"], "closes a loop"),
        ("NS", ["NT", "TS", "TX"], "the line ends at 'X'"),
        ("NSE", ["NS"], "no segment reaches 'E'"),
        ("NSE", ["NS", "SE"], "2 segments meet at 'S'"),
        ("NSEW", ["NS", "EW"], "nothing joins 'E' to 'N'"),
    ],
)
def test_the_segments_must_form_a_tree(terminals, joins, expected):
    head = HEAD.replace('["N", "S"]', str(list(terminals)))
    (problem,) = problems(head + "".join(segment(*join) for join in joins))
    assert expected in problem


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_windows_encodings(tmp_path, encoding):
    (tmp_path / "line.toml").write_text(FULL, encoding, newline="\r\n")
    assert replace(read_line(tmp_path / "line.toml"), source="line file") == parse_line(FULL)


def test_text_pasted_from_a_word_processor():
    assert parse_line(PLAIN.replace('"N"', "“N”").replace("= ", "=\xa0")) == parse_line(PLAIN)


def assert_reads_back(line):
    again = parse_line(format_line(line), line.source)
    assert replace(again, segments=line.segments, sources=line.sources) == line
    for ours, theirs in zip(line.segments, again.segments, strict=True):
        for mode in ("positive", "zero"):
            assert astuple(getattr(theirs, mode)) == pytest.approx(astuple(getattr(ours, mode)))
        assert replace(theirs, positive=ours.positive, zero=ours.zero) == ours
    for name, source in line.sources.items():
        assert astuple(again.sources[name]) == pytest.approx(astuple(source))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        DC,
        FULL,
        LONG,
        FULL.replace('"S"', '"Sur 1"').replace(".S]", '."Sur 1"]').replace("\nS =", '\n"Sur 1" ='),
    ],
    ids=["plain", "dc", "full", "long", "quoted"],
)
def test_what_is_written_reads_back(text):
    assert_reads_back(parse_line(text))


@needs_reference
def test_reference_lines_read_back():
    paths = [p for p in REFERENCE.glob("cases/*/*/line.toml") if p.parts[-3] != "slips"]
    assert paths
    for path in paths:
        assert_reads_back(read_line(path))


def test_damaged_text_gives_a_line_or_our_error():
    chance, outcomes = random.Random(0), set()
    for _ in range(600):
        text = damage(chance.choice([FULL, DC, LONG]).encode(), chance).decode(errors="replace")
        try:
            outcomes.add(parse_line(text).length_km > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
