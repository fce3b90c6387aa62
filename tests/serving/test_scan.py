import csv
import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from faultcause.pipeline import InputError, read_record, write_comtrade
from faultcause.serving import scan, score
from faultcause.serving.archive import incidents
from support.cluster import empty_scheduler, two_workers
from support.command import run
from support.reference import ROOT

EXAMPLES = ROOT / "examples"
HOUR_S, DAY_S = 3600, 86_400


def add(archive, example, later_s=0, names=("north", "south"), folder=None, **changes):
    """Copy an example's records into the archive, moved in time."""
    target = archive / (folder or f"{example}-{later_s}")
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        record = read_record(EXAMPLES / example / f"{name}.cfg")
        moved = replace(record, start_ns=record.start_ns + later_s * 10**9, **changes)
        write_comtrade(moved, target / f"{name}.cfg")
    return target


@pytest.fixture
def archive(tmp_path):
    (tmp_path / "lines").mkdir()
    shutil.copy(EXAMPLES / "line.toml", tmp_path / "lines" / "north-south.toml")
    return tmp_path / "archive"


def scanned(archive, name="rows.jsonl", **options):
    output = archive.parent / name
    summary = scan(archive, output, archive.parent / "lines", **{"workers": 1, **options})
    return summary, [json.loads(text) for text in output.read_text(encoding="utf-8").splitlines()]


def test_ends_and_successive_records_become_one_incident(archive):
    add(archive, "theft", names=("north", "south", "north-test"))
    add(archive, "lightning")
    summary, rows = scanned(archive)
    by_type = {row["fault_type"]: row for row in rows}
    assert (summary.records, summary.incidents, summary.alarms, len(rows)) == (5, 2, 1, 2)
    assert by_type["AG"]["theft_stage"] == "confirmed"
    assert by_type["AG"]["records"].count(";") == 2
    assert by_type["CG"]["method"] == "long-line"
    assert by_type["CG"]["distance_km"] == pytest.approx(78, abs=0.5)
    assert (by_type["AG"]["family"], by_type["CG"]["family"]) == ("metallic", "flashover")
    north, south = by_type["AG"]["measurements"]
    assert by_type["AG"]["current_a"] == north["current_a"] > south["current_a"]
    assert by_type["AG"]["dead_time_s"] == north["dead_time_s"] < south["dead_time_s"]


def test_faults_close_in_time_are_one_series_only_at_one_place(archive):
    starts_ns = [
        read_record(EXAMPLES / e / "north.cfg").start_ns for e in ("lightning", "vegetation")
    ]
    add(archive, "lightning")
    add(archive, "vegetation", (starts_ns[0] - starts_ns[1]) // 10**9 + 200)
    add(archive, "lightning", 400)
    _, rows = scanned(archive)
    assert [(row["fault_type"], row["faults"]) for row in rows] == [("CG", 2), ("BG", 1)]


def test_a_test_energisation_days_after_a_lockout_joins_it(archive):
    add(archive, "theft")
    add(archive, "theft", 3 * DAY_S, names=["north-test"])
    _, (row,) = scanned(archive)
    assert (row["theft_stage"], row["records"].count(".cfg")) == ("confirmed", 3)


def test_an_end_in_another_time_zone_is_joined_but_an_unrelated_one_is_not(archive):
    add(archive, "lightning", names=["north"])
    add(archive, "lightning", 3 * HOUR_S + 2, names=["south"])
    add(archive, "lightning", 9 * DAY_S, names=["north"])
    add(archive, "lightning", 9 * DAY_S + 3 * HOUR_S + 400, names=["south"])
    _, rows = scanned(archive)
    assert [row["records"].count(".cfg") for row in rows] == [2, 1, 1]


def test_places_that_fault_again_are_summed_up(archive):
    for day in range(3):
        add(archive, "vegetation", day * DAY_S)
    add(archive, "lightning")
    done = run("scan", archive, "--lines", archive.parent / "lines", "-o", archive / "rows.csv")
    assert done.returncode == 0, done.stderr
    places = done.stdout.split("Places that fault again and again\n")[1].splitlines()
    assert len(places) == 1
    assert "km from NORTH: 3 incidents" in places[0]
    assert "Faults by line and cause\n  NORTH-SOUTH  " in done.stdout


def test_a_bad_file_is_a_row_and_its_other_end_is_still_scored(archive):
    (add(archive, "lightning") / "south.dat").unlink()
    (archive / "junk.cfg").write_bytes(b"\x00\x01 not a record")
    (archive / "torn.zip").write_bytes(b"PK\x03\x04 torn")
    summary, rows = scanned(archive)
    errors = {row["records"].replace("\\", "/"): row["error"] for row in rows if row["error"]}
    assert set(errors) == {"junk.cfg", "torn.zip", "lightning-0/south.cfg"}
    assert (summary.failures, summary.incidents) == (3, 1)
    assert not any("please report" in error for error in errors.values())


def test_zips_and_a_line_file_beside_the_records(archive, tmp_path):
    folder = add(archive, "lightning", station="Bay 7")
    shutil.copy(EXAMPLES / "line.toml", folder)
    with zipfile.ZipFile(archive / "old.zip", "w") as bundle:
        for file in (EXAMPLES / "theft").iterdir():
            bundle.write(file, f"2025/{file.name}")
    _, rows = scanned(archive)
    assert sorted((row["fault_type"], row["method"]) for row in rows) == [
        ("AG", "long-line"),
        ("CG", "long-line"),
    ]


def test_a_station_of_several_lines_is_settled_by_the_path_or_left_without_a_line(archive):
    other = (EXAMPLES / "line.toml").read_text(encoding="utf-8").replace("SOUTH", "WEST")
    (archive.parent / "lines" / "other.toml").write_text(other, encoding="utf-8")
    add(archive, "lightning", names=["north"], folder="to West")
    add(archive, "lightning", DAY_S, names=["north"], folder="bay 3")
    _, (settled, unsure) = scanned(archive)
    assert settled["line"] == "NORTH-WEST"
    assert unsure["line"] is unsure["distance_km"] is None
    assert "several lines" in unsure["warnings"]


def test_the_far_end_settles_a_station_of_several_lines_unless_it_has_several_devices(archive):
    other = (EXAMPLES / "line.toml").read_text(encoding="utf-8").replace("SOUTH", "WEST")
    (archive.parent / "lines" / "other.toml").write_text(other, encoding="utf-8")
    for later_s in (0, 30 * DAY_S):
        add(archive, "lightning", later_s, names=["north"], folder=f"a {later_s}")
        add(archive, "lightning", later_s, names=["south"], folder=f"b {later_s}")
    add(archive, "lightning", 30 * DAY_S, names=["north"], folder="c", device="another bay")
    _, (settled, *others) = scanned(archive)
    assert settled["method"] == "long-line" and "far end recorded" in settled["warnings"]
    assert sorted(str(row["line"]) for row in others) == ["NORTH-SOUTH", "None", "None"]


def test_rows_stored_before_there_were_measurements_are_scored_again(archive):
    add(archive, "lightning")
    _, rows = scanned(archive)
    with closing(sqlite3.connect(archive.parent / "rows.jsonl.progress")) as progress:
        progress.executescript(
            "UPDATE results SET rows = json_remove(rows, '$[0].measurements', '$[0].current_a');"
            "PRAGMA user_version = 2;"
        )
    summary, again = scanned(archive)
    assert (summary.already_done, again) == (0, rows)
    assert scanned(archive)[0].already_done == 2


def test_an_interrupted_scan_resumes_and_changes_are_noticed(archive):
    for day in range(4):
        add(archive, "lightning", day * DAY_S)

    def interrupt(done, _total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scanned(archive, progress=interrupt)
    resumed, rows = scanned(archive)
    assert resumed.already_done == 4
    assert rows == scanned(archive, "fresh.jsonl")[1]

    shutil.rmtree(archive / "lightning-0")
    add(archive, "vegetation", folder=f"lightning-{DAY_S}")
    changed, rows = scanned(archive)
    assert changed.already_done == 4
    assert sorted(row["fault_type"] for row in rows) == ["BG", "CG", "CG"]
    line = archive.parent / "lines" / "north-south.toml"
    line.write_bytes(line.read_bytes() + b"\n[theft]\nthreshold = 2\n")
    assert scanned(archive)[0].already_done == 0


def test_a_lone_record_is_read_once_and_may_still_join_an_incident(archive, monkeypatch):
    add(archive, "lightning", names=["north"])
    add(archive, "vegetation", 2 * DAY_S, names=["south"])
    add(archive, "theft", 4 * DAY_S, names=["north"])
    add(archive, "theft", 4 * DAY_S + 5 * HOUR_S, names=["north-test"])
    read, steps = [], []
    monkeypatch.setattr(incidents, "read_record", lambda p: read.append(p) or read_record(p))
    summary, rows = scanned(archive, progress=lambda done, _total: steps.append(done))
    assert [row["records"].count(".cfg") for row in rows] == [1, 1, 2]
    scored = score([archive / "lightning-0" / "north.cfg"], EXAMPLES / "line.toml").to_dict()
    assert rows[0]["distance_km"] == scored["location"]["distance_km"]
    assert rows[0]["measurements"] == scored["measurements"]
    assert len(read) == 6
    assert (summary.already_done, steps[-1], steps) == (0, 4, sorted(steps))
    assert scanned(archive) == (replace(summary, already_done=4), rows)


def test_the_three_formats_agree_and_text_cannot_become_a_formula(archive):
    add(archive, "lightning", names=["north"], station="=1+1", folder="@here")
    _, (row,) = scanned(archive)
    for name in ("rows.csv", "rows.parquet"):
        scan(archive, archive.parent / name, archive.parent / "lines", workers=1)
    flat = row | {"measurements": json.dumps(row["measurements"])}
    assert pq.read_table(archive.parent / "rows.parquet").to_pylist() == [flat]
    with (archive.parent / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
        (cells,) = csv.DictReader(file)
    assert (row["station"], cells["station"]) == ("=1+1", "'=1+1")
    assert cells["measurements"] == flat["measurements"]
    assert cells["records"].startswith("'@here")


def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_rows(archive, tmp_path):
    for day in range(16):
        add(archive, ("lightning", "theft")[day % 2], day * DAY_S)
    _, expected = scanned(archive)
    assert scanned(archive, "processes.jsonl", workers=2)[1] == expected
    with empty_scheduler() as scheduler, two_workers(scheduler, tmp_path) as kill_one:
        _, rows = scanned(
            archive,
            "cluster.jsonl",
            scheduler=scheduler,
            progress=lambda done, _total: done == 4 and kill_one(),
        )
    assert rows == expected


def test_what_cannot_work_is_refused_before_it_starts(archive, tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        scanned(archive)
    archive.mkdir()
    with pytest.raises(InputError, match="no records"):
        scanned(archive)
    with pytest.raises(InputError, match=r"must end in \.csv"):
        scanned(archive, "rows.xlsx")
    with pytest.raises(InputError, match="folder exists"):
        scanned(archive, "absent/rows.jsonl")
    foreign = sqlite3.connect(tmp_path / "mine.jsonl.progress")
    foreign.execute("CREATE TABLE precious (x)")
    foreign.close()
    with pytest.raises(InputError, match="move it away"):
        scanned(archive, "mine.jsonl")
