"""Registers and towers as people keep them become line files."""

import json
import math
import zipfile

import pytest
from pytest import approx

from faultcause.pipeline.core import InputError
from faultcause.pipeline.formats import parse_line, read_line
from faultcause.pipeline.formats.utility import FileContent, read_register, write_lines
from support.workbooks import save_workbook

HEADER = "Name,From,To,Nominal kV,Length (km),R1 (ohm/km),X1 (ohm/km),R0 (ohm/km),X0 (ohm/km)\n"
Z = "0.06,0.48,0.3,1.35"
ONE = f"{HEADER}North-South,North,South,230,100,{Z}\n"
KM_PER_DEGREE = 111.195


def read(text, towers=None, encoding="utf-8", **options):
    towers = FileContent("towers", towers.encode()) if isinstance(towers, str) else towers
    options.setdefault("frequency_hz", 60)
    return read_register(FileContent("lines.csv", text.encode(encoding)), towers, **options)


def only_line(register):
    assert register.problems == ()
    (each,) = register.lines
    return parse_line(each.text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ONE.replace("kV", "K V").replace("100", "１００"), "utf-16"),
        (
            "Registro de líneas;;\n\nLínea;Desde;Hasta;Tensión (kV);Longitud (km);R1 (Ω/km);"
            "X1 (Ω/km);R0 (Ω/km);X0 (Ω/km)\nA;North;South;230;100,0;0,06;0,48;0,3;1,35\n"
            "Total;;;;100",
            "utf-8",
        ),
        (
            "Nome da LT;De;Para;Tensão (kV);Extensão (km);R1 (%);X1 (%);R0 (%);X0 (%);Base MVA\n"
            "A;North;South;230;100;1,1342;9,0737;5,6711;25,520;100",
            "cp1252",
        ),
        (
            "Nom;Poste de départ;Poste d'arrivée;Tension;Longueur;Résistance directe;"
            "Réactance directe;Résistance homopolaire;Réactance homopolaire\n"
            ";;;kV;m;ohm;ohm;ohm;ohm\nA;North;South;230;100 000;6;48;30;135",
            "cp1252",
        ),
        (
            "Leitung;Von;Nach;Nennspannung [kV];Länge [km];R1 [mOhm/km];X1 [mOhm/km];"
            "R0 [mOhm/km];X0 [mOhm/km]\nA;North;South;230;100,0;60;480;300;1.350",
            "cp1252",
        ),
        (
            "Наименование ВЛ;Начало;Конец;Uном, кВ;Длина, км;R1, Ом/км;Х1, Ом/км;R0, Ом/км;"
            "Х0, Ом/км\nЛиния;North;South;230;100;0,06;0,48;0,3;1,35",
            "cp1251",
        ),
        (
            "Line,From Bus,To Bus,Voltage,Length,R1,X1,R0,X0\nA,North,South,230 kV,62.137 miles,"
            "0.09656 ohm/mile,0.77249 ohm/mi,30 ohm,1.35 Ω/km",
            "utf-8",
        ),
        (
            "Per unit on 100 MVA\nLine name,length_km,R (pu),X (pu),R0 (pu),X0 (pu)\n"
            "North - South 230 kV,100,0.011342,0.090737,0.056711,0.25520",
            "utf-8",
        ),
        (
            "From,To,kV,Length (km),Z1 (ohm),Z1 angle,Z0 (ohm),Z0 angle\n"
            "North,South,230,100,48.374,82.875,138.293,77.471",
            "utf-8",
        ),
    ],
    ids=["en", "es", "pt", "fr", "de", "ru", "cells", "pu", "polar"],
)
def test_one_line_in_any_language_and_unit(text, encoding):
    line = only_line(read(text, encoding=encoding))
    (segment,) = line.segments
    assert (line.terminals, line.nominal_kv) == (("North", "South"), 230)
    assert segment.length_km == approx(100, rel=1e-4)
    assert segment.positive.series_ohm_per_km(60) == approx(0.06 + 0.48j, rel=1e-3)
    assert segment.zero.series_ohm_per_km(60) == approx(0.3 + 1.35j, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("B1 (µS/km)", 3.393), ("C1 (nF/km)", 9), ("C1 (uF)", 0.9), ("Charging (Mvar)", 17.95)],
)
def test_capacitance(header, cell):
    line = only_line(read(f"{HEADER.strip()},{header}\nA,North,South,230,100,{Z},{cell}"))
    assert line.segments[0].positive.c_nf_per_km == approx(9, rel=1e-3)


def test_a_workbook_with_a_title_and_another_sheet(tmp_path):
    rows = [
        ["Lines, 50 Hz"],
        HEADER.strip().split(","),
        ["A", "N", "S", 110, 1.234, 0.1, 0.4, 1, 2],
    ]
    book = save_workbook(tmp_path / "lines.xlsx", Notes=[["Name", "Phone"]], Lines=rows)
    line = only_line(read_register(FileContent("lines.xlsx", book.read_bytes())))
    assert (line.frequency_hz, line.length_km) == (50, 1.234)


def test_no_unit_is_guessed():
    text = ONE.replace("Length (km)", "Length").replace("X1 (ohm/km)", "X1")
    (problem,) = read(text).problems
    assert "'Length' names no unit" in problem.message and "'X1' names no unit" in problem.message
    mended = read(text, headers={"length": "Length (miles)", "X1": "X1 (ohm/km)"})
    assert only_line(mended).length_km == approx(160.9344)
    assert "need a base" in read(ONE.replace("X1 (ohm/km)", "X1 (pu)")).problems[0].message


def test_what_is_assumed_is_said():
    text = "Name,From,To,Nominal kV,Length (km),X1 (ohm/km)\nA,N,S,{},10,0.4"
    register = read(text.format(110), frequency_hz=None)
    line = only_line(register)
    assert (line.frequency_hz, line.impedance_uncertainty_percent) == (50, 25)
    assert all(word in " ".join(register.warnings) for word in ("50 Hz", "R1", "R0"))
    with pytest.raises(InputError, match="--frequency"):
        read(text.format(500), frequency_hz=None)


def test_sections_and_tees():
    register = read(
        f"{HEADER}Tee,A,Tap,230,10,{Z}\n,TAP,B,,20,{Z}\nOther,A,B,230,5,{Z}\nTee,tap,C,230,3,{Z}"
    )
    tee = register.lines[0]
    assert (tee.line.terminals, tee.line.length_km, tee.rows) == (("A", "B", "C"), 33, (2, 3, 5))


def test_all_bad_rows_are_reported_and_the_rest_are_kept():
    rows = [
        f"Good,A,B,230,10,{Z}",
        f"Word,A,B,230,ten,{Z}",
        "Total ohms,A,B,230,100,6,48,30,135",
        "Blank,A,B,230,10,0.06,,0.3,1.35",
        f"Twice,A,B,230,10,{Z}",
        f"Twice,C,D,230,10,{Z}",
        f"Half,A,J,230,10,{Z}",
        f"Half,J,B,230,-1,{Z}",
        f"Shifted,A,B,230,10,5,{Z}",
        f"Loop,A,a,230,10,{Z}",
        f"Good,A,B,230,10,{Z}",
        f"Two,A,B,230,10,{Z}",
        f"Two,A,B,115,10,{Z}",
    ]
    register = read(HEADER + "\n".join(rows))
    assert [each.line.name for each in register.lines] == ["Good", "Two 230 kV", "Two 115 kV"]
    assert [problem.row for problem in register.problems] == [3, 4, 5, 7, 9, 10, 11]


def test_files_are_safe_and_nothing_is_overwritten(tmp_path):
    names = ["../../up", "CON", "a/b", "A:B", "???", "line", "я" * 300, "=1+1"]
    lines = read(HEADER + "\n".join(f"{name},A,B,230,10,{Z}" for name in names)).lines
    written = write_lines(lines, tmp_path).written
    assert [read_line(path).name for path in written] == names
    assert {path.parent for path in written} == {tmp_path}
    assert not {"con", "line"} & {path.stem for path in written}
    written[0].write_text("# calibrated")
    again = write_lines(lines, tmp_path)
    assert (len(again.unchanged), len(again.problems)) == (7, 1)
    assert written[0].read_text() == "# calibrated"
    assert write_lines(lines, tmp_path, replace=True).written == written[:1]


# Eleven towers along a meridian, 9.8 km apart: the sag makes up the rest of the 100 km.
POINTS = [(f"T{n + 1}", 10 + n * 9.8 / KM_PER_DEGREE, -60.0) for n in range(11)]


def table(points=POINTS):
    return "Line;Tower;Lat;Lon\n" + "\n".join(f"North-South;{n};{a};{b}" for n, a, b in points)


def kml():
    marks = "".join(
        f"<Placemark><name>{n}</name><Point><coordinates>{lon},{lat},0</coordinates></Point>"
        "</Placemark>"
        for n, lat, lon in POINTS
    )
    folder = f"<Folder><name>NORTH - SOUTH 230kV</name><Folder><name>Towers</name>{marks}</Folder>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{folder}</Folder></kml>'


def geojson():
    features = [
        {"properties": {"torre": n}, "geometry": {"type": "Point", "coordinates": [lon, lat]}}
        for n, lat, lon in POINTS
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize(
    "towers",
    [
        table(),
        table().replace(".", ","),
        table(sorted(POINTS)),
        table([(n, lon, lat) for n, lat, lon in POINTS]),
        table([(n, *((b, a) if n == "T4" else (a, b))) for n, a, b in POINTS]),
        table([(n, f"10°{(a - 10) * 60:.4f}'N", "60°W") for n, a, _ in POINTS]),
        table([(n, f"{a:.8E}", f"{b:.1E}") for n, a, b in POINTS]),
        kml(),
        geojson(),
    ],
    ids=[
        "csv",
        "commas",
        "sorted as text",
        "swapped",
        "one swapped",
        "minutes",
        "1E1",
        "kml",
        "geojson",
    ],
)
def test_towers_are_placed_by_their_coordinates(towers):
    placed = only_line(read(ONE, towers)).towers
    assert [tower.name for tower in placed] == [name for name, *_ in POINTS]
    assert [tower.distance_km for tower in placed] == approx(range(0, 101, 10), abs=0.01)
    assert (placed[3].latitude_deg, placed[3].longitude_deg) == approx(POINTS[3][1:], abs=1e-5)


def test_the_towers_of_another_line_are_not_taken_for_those_of_the_only_one():
    point = "<Point><coordinates>-60,10.5</coordinates></Point>"
    other = f"<Folder><name>East-West</name><Placemark><name>X</name>{point}</Placemark></Folder>"
    register = read(ONE, kml().replace("</kml>", f"{other}</kml>"))
    assert len(register.lines[0].line.towers) == 11 and "East-West" in str(register.problems[0])


def test_a_kmz(tmp_path):
    with zipfile.ZipFile(tmp_path / "towers.kmz", "w") as archive:
        archive.writestr("doc.kml", kml())
    assert len(only_line(read(ONE, tmp_path / "towers.kmz")).towers) == 11


def test_bad_towers_cost_no_line():
    rows = ["North-South,1,1,South", "North-South,2,90,South", "North-South,3,x,South", "Far,1,1,"]
    register = read(ONE, "Line,Tower,Distance (miles),From\n" + "\n".join(rows))
    (tower,) = parse_line(register.lines[0].text).towers
    assert (tower.terminal, tower.distance_km) == ("South", approx(1.609, abs=1e-3))
    assert sorted(problem.row for problem in register.problems) == [3, 4, 5]
    far = table([(n, lat, lon + math.sin(lat * 99)) for n, lat, lon in POINTS])
    assert "check their order" in read(ONE, far).problems[0].message


@pytest.mark.parametrize("towers", ["<kml><a>", '{"features": [1]}', "{", "<kml/>", "a,b\n1,2"])
def test_an_unusable_tower_file_is_one_error(towers):
    with pytest.raises(InputError, match=r"^towers: "):
        read(ONE, towers)


def test_a_section_with_no_name_continues_the_line_or_stops_it():
    text = (
        "Stromkreis;von UW;nach UW;Un [kV];Länge [km];X1' [Ω/km];R0' [Ω/km];X0' [Ω/km];"
        "Cb' [nF/km];Info\nNord - Süd;Nord;Muffe;110;24;0,39;0,3;1,2;9,5;\n"
        ";Muffe;Süd;{};3;0,12;0,2;0,1;190;"
    )
    register = read(text.format(""))
    line = only_line(register)
    assert (line.length_km, line.segments[1].positive.c_nf_per_km) == (27, 190)
    assert register.warnings[-1].endswith("columns were not used: 'Info'.")
    register = read(text.format(110))
    assert not register.lines and "that line is left out too" in register.problems[0].message


def test_a_map_with_two_circuits_on_one_route_and_a_substation():
    rows = "".join(f"North-South {n},North,South,230,100,{Z}\n" for n in (1, 2))
    _, latitude, longitude = POINTS[5]
    point = f"<Point><coordinates>{longitude},{latitude}</coordinates></Point>"
    towers = kml().replace("NORTH - SOUTH 230kV", "230-kV-Ltg. North - South 1/2")
    towers = towers.replace(
        "</Folder>", f"<Placemark><name>Yard</name>{point}</Placemark></Folder>", 1
    )
    register = read(HEADER + rows, towers)
    assert [len(each.line.towers) for each in register.lines] == [len(POINTS)] * 2
    assert any("left out: 'Yard'" in warning for warning in register.warnings)


def read_bytes(data, towers=None, **options):
    return read_register(FileContent("lines.csv", data), towers, frequency_hz=60, **options)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("北京", "gbk"), ("楼山", "gbk"), ("당진", "cp949"), ("울진", "cp949"), ("Süd", "cp1252")],
)
def test_a_guessed_encoding_is_said_and_can_be_given(name, encoding):
    data = ONE.replace("North-South", name).encode(encoding)  # 楼山 is valid UTF-8 too
    guessed, told = read_bytes(data), read_bytes(data, encoding=encoding)
    (warning,) = guessed.warnings
    assert "is a guess" in warning and "--encoding" in warning
    assert only_line(guessed).name in warning
    assert (only_line(told).name, told.warnings) == (name, ())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["北京", "당진", "Süd", "Южная", "Αθήνα", "Işık", "Łódź"])
def test_unicode_needs_no_warning(name, encoding):
    register = read_bytes(ONE.replace("North-South", name).encode(encoding))
    assert (only_line(register).name, register.warnings) == (name, ())


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_is_named_by_its_line(mark):
    data = mark + ONE.replace("North-South", "Peñón São João").encode()
    register = read_bytes(data + b"S\xfcd,East,West,230,100," + Z.encode())
    assert register.lines[0].line.name == "Peñón São João"
    (warning,) = register.warnings
    assert "Line 3 has a byte that is not utf-8" in warning and "S\ufffdd" in warning


def test_a_guessed_encoding_is_said_of_towers_and_of_headers_that_fit_nothing():
    towers = FileContent("towers.csv", "Tower,Distance (km)\n塔1,0\n塔2,1".encode("gbk"))
    warning = read_bytes(ONE.encode(), towers).warnings[0]
    assert warning.startswith("towers.csv: Its encoding is a guess")
    with pytest.raises(InputError, match="is a guess"):
        read_bytes("名称,电压\n甲,220".encode("gbk"))


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_the_encoding_given_for_a_register_spares_towers_in_unicode(encoding):
    towers = FileContent("towers.csv", "Tower,Distance (km)\n铁塔1,0\n铁塔2,1".encode(encoding))
    line = only_line(read_bytes(ONE.encode("gbk"), towers, encoding="gbk"))
    assert [tower.name for tower in line.towers] == ["铁塔1", "铁塔2"]
