"""Finding records in folders and zips."""

import io
import os
import subprocess
import sys
import zipfile

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import find_records, read_header, read_record, record_files
from support.records import binary_rows, cev_text, cfg_text, save, values

DAT = "1,0,10\n2,1000,20\n3,2000,30\n"


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def pair(stem, station="WEST"):
    return {f"{stem}.CFG": cfg_text(head=f"{station},R,1999"), f"{stem}.dat": DAT}


@pytest.mark.parametrize(
    ("cfg", "dat"), [("a.CFG", "a.dat"), ("a.cfg", "A.DAT"), ("a.Cfg", "a.dAt")]
)
def test_either_file_in_any_case_finds_the_other(tmp_path, cfg, dat):
    (tmp_path / cfg).write_text(cfg_text())
    (tmp_path / dat).write_text(DAT)
    for name in (cfg, dat):
        assert values(read_record(tmp_path / name)) == [10, 20, 30]
        assert record_files(tmp_path / name) == (tmp_path / cfg, tmp_path / dat)


def test_a_header_is_read_while_the_data_are_absent(tmp_path):
    (tmp_path / "a.cfg").write_text(cfg_text())
    assert read_header(tmp_path / "a.cfg").duration_s == pytest.approx(0.002)
    assert record_files(tmp_path / "a.cfg") == (tmp_path / "a.cfg",)
    with pytest.raises(InputError, match=r"no \.dat file"):
        read_record(tmp_path / "a.cfg")


@pytest.mark.parametrize("make", [lambda path: path.write_bytes(b"\xff\xfeSEL-\x81" * 9), os.mkdir])
def test_an_unreadable_hdr_never_stops_a_load(tmp_path, make):
    make(tmp_path / "a.hdr")
    record = read_record(save(tmp_path))
    assert (values(record), record.relay) == ([10, 20, 30], None)


def test_binary_cff_data_are_never_searched_for_sections(tmp_path):
    mark = b"\n--- file type: HDR ---\n"
    analog = [f"{n},I{n},,,A,1,0,0,-32767,32767" for n in range(12)]
    cfg = cfg_text(analog=analog, data_type="BINARY")
    dat = binary_rows("24s", (mark,), (mark,), (mark,))
    path = tmp_path / "a.cff"
    path.write_bytes(
        f"--- File Type: cfg ---\n{cfg}--- file type: DAT BINARY: 96---\n".encode() + dat
    )
    assert values(read_record(path)) == [int.from_bytes(mark[:2], "little")] * 3


def test_an_archive_is_walked_in_order(tmp_path):
    (tmp_path / "b").mkdir()
    save(tmp_path / "b")
    (tmp_path / "b" / "loop").symlink_to(tmp_path)
    (tmp_path / "one.ZIC").write_bytes(zipped({**pair("x,1"), "__MACOSX/._x,1.CFG": "shadow"}))
    inner = zipped(pair("in", "INNER"))
    (tmp_path / "many.zip").write_bytes(
        zipped({**pair("d\\e", "EAST"), "f.zic": inner, "g.txt": ""})
    )
    (tmp_path / "labels.csv").write_text("record,label\na.cfg,fire\n")
    (tmp_path / "load.csv").write_text("time_s,MW\n0,1\n60,2\n120,3\n")
    (tmp_path / "wave.csv").write_text("time_s,IA\n0,1\n0.001,2\n0.002,3\n")

    found = list(find_records(tmp_path))
    names = ["b/a.cfg", "many.zip/d/e.CFG", "many.zip/f.zic", "one.ZIC", "wave.csv"]
    assert found == [f"{tmp_path}/{name}" for name in names]
    assert [read_record(name).station for name in found] == ["WEST", "EAST", "INNER", "WEST", ""]
    assert [read_record(name).source for name in found] == found
    assert record_files(found[1]) == (tmp_path / "many.zip",)


def test_a_damaged_zip_is_listed_so_that_it_is_reported(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped(pair("x"))[:-30])
    (name,) = find_records(tmp_path)
    with pytest.raises(InputError, match="damaged"):
        read_record(name)


@pytest.mark.parametrize(
    ("content", "inner", "cause"),
    [
        (zipped(pair("x") | pair("y")), "", r"holds 2 records .*a\.zip/x\.CFG"),
        (zipped({"notes.txt": ""}), "", "holds no record"),
        (zipped(pair("x")), "y.cfg", "no file named 'y.cfg'"),
        (zipped({"b.zip": zipped({"c.zip": zipped(pair("x"))})}), "", "too many times"),
    ],
    ids=["two", "none", "absent", "deep"],
)
def test_zips_that_name_no_one_record(tmp_path, content, inner, cause):
    (tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_record(tmp_path / "a.zip" / inner)


def test_a_zip_that_claims_too_much_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in pair("x").items():
            archive.writestr(name, content)
        archive.getinfo("x.dat").file_size = 2_000_000_000
    with pytest.raises(InputError, match=r"x\.dat: its 2,000 MB are over the limit"):
        read_record(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("name", "cause"), [("absent.cfg", "no such file"), ("", "folder"), ("a.txt", "not a kind")]
)
def test_paths_that_are_no_record(tmp_path, name, cause):
    (tmp_path / "a.txt").touch()
    with pytest.raises(InputError, match=cause):
        read_record(tmp_path / name)


def cff(marker="--- file type: {} ---", order=("CFG", "HDR", "DAT")):
    parts = {"CFG": cfg_text(), "HDR": "Notes\n7,7,7\nend of notes\n", "DAT": DAT}
    return "".join(f"{marker.format(name)}\n{parts[name]}" for name in order)


@pytest.mark.parametrize(
    "text",
    [
        cff("-- file type  {} ---"),
        cff("---File Type:{}---"),
        cff("=== FILE_TYPE = {}"),
        cff(order=("CFG", "DAT", "HDR")),
        cff(order=("DAT", "CFG")),
    ],
)
def test_loose_cff_markers_in_any_order(tmp_path, text):
    (tmp_path / "a.cff").write_text(text)
    record = read_record(tmp_path / "a.cff")
    assert (values(record), record.warnings) == ([10, 20, 30], ())


CONTENTS = {
    "SEL compressed event": cev_text().encode(),
    "COMTRADE 1999 ASCII": cff().encode(),
    "CSV": b"time_s\tIA\n0\t1\n0.001\t2\n0.002\t3\n",
    "zip": zipped(pair("x")),
}


@pytest.mark.parametrize("name", ["C4_10001.TXT", "event", "a.dat", "a.csv"])
@pytest.mark.parametrize("kind", CONTENTS)
def test_a_format_is_known_by_its_content(tmp_path, name, kind):
    (tmp_path / name).write_bytes(CONTENTS[kind])
    assert list(find_records(tmp_path)) == [str(tmp_path / name)]
    assert read_record(tmp_path / name).file_format == kind.replace("zip", "COMTRADE 1999 ASCII")


def test_other_files_and_copies_under_way_are_no_records(tmp_path):
    history = '"FID"\n"REC_NUM","MONTH","EVENT"\n1,3,"TRIG","0A"\n'
    others = {"README.txt": "Time, IA and IB\nare in amperes.\n", "CHISTORY.TXT": history}
    others |= {"a.txt": cfg_text(), "b.cev.part": cev_text(), "c.docx": "PK\x03\x04", "d.bin": "\0"}
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    path = save(tmp_path)
    assert list(find_records(tmp_path)) == [str(path)]


def test_a_zip_of_one_record_may_hold_its_printout_too(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped(pair("x") | {"C4.TXT": cev_text()}))
    assert read_record(tmp_path / "a.zip").station == "WEST"
    assert read_record(tmp_path / "a.zip/C4.TXT").station == "MILL ROAD"


@pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
def test_running_out_of_memory_is_one_message(tmp_path):
    path = save(tmp_path)
    os.truncate(tmp_path / "a.dat", 900_000_000)
    script = (
        "import resource, sys; from faultcause.pipeline import InputError, read_record\n"
        "size = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (size + 300_000_000,) * 2)\n"
        "try: read_record(sys.argv[1])\n"
        "except InputError as error: print(error)"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert b"a.cfg: there is not enough memory" in done.stdout
