"""Finding records in folders and zips."""

import io
import os
import zipfile

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import find_records, read_header, read_record, record_files
from support.records import binary_rows, cfg_text, save, values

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
