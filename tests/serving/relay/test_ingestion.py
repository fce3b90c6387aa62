"""What the agent makes of files, with its clock in the test's hands."""

import os
import shutil
import sys
import zipfile
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import read_record
from faultcause.serving import scorer as _scorer
from faultcause.serving.relay import copies, ingestion, scoring, sets
from faultcause.serving.relay.events import Outbox
from faultcause.serving.relay.settings import SETTINGS
from support.agent import Agent
from support.relay import FAR_END, LINE, NEAR_END, THEFT_TEST, THEFT_TRIP, contents, write_record

SETTLE_S, PATIENCE_S = SETTINGS.settle_s, SETTINGS.patience_s


class Crash(BaseException):
    pass


@pytest.fixture
def agent(tmp_path):
    return Agent(tmp_path)


@pytest.fixture
def whole(tmp_path):
    """The bytes of a record's .cfg and .dat."""
    cfg = write_record(tmp_path / "whole.cfg", day=9)
    return cfg.read_bytes(), cfg.with_suffix(".dat").read_bytes()


def test_a_record_is_scored_once_it_has_settled_and_its_files_are_left_alone(agent):
    write_record(agent.watch / "bay 1" / "A.CFG")
    (agent.watch / ".A.CFG.part").write_text("a copy under way")
    (agent.watch / "notes.txt").write_text("no record")
    before = contents(agent.watch)
    assert agent.after(SETTLE_S / 2) == []
    assert agent.after(SETTLE_S / 2) == ["bay 1/A.CFG"]
    assert agent.after(PATIENCE_S) == ["bay 1/A.CFG"]
    assert (contents(agent.watch), agent.set_aside) == (before, {})
    assert agent.events[0].verdict["model"] == bundled_parameter_set().id


@pytest.mark.parametrize(
    "stages",
    [
        lambda cfg, dat: [{"cfg": cfg}, {"dat": b""}, {"dat": dat[: len(dat) // 2]}, {"dat": dat}],
        lambda cfg, dat: [{"dat": dat}, {"cfg": b""}, {"cfg": cfg}],
        lambda cfg, dat: [{"cfg": cfg, "dat": dat[:-5000] + bytes(5000)}, {"dat": dat}],
    ],
    ids=["cfg first", "dat first", "space reserved"],
)
def test_a_stalled_copy_is_waited_for(agent, whole, stages):
    for stage in stages(*whole):
        assert (agent.events, agent.set_aside) == ([], {})
        for suffix, data in stage.items():
            (agent.watch / f"a.{suffix}").write_bytes(data)
        agent.after(PATIENCE_S - 1)
    assert [event.record for event in agent.events] == ["a.cfg"]
    assert agent.to_forward()[-1].read_bytes() == whole[1]


def test_a_record_that_stays_short_is_scored_and_its_rest_adds_no_second_fault(agent, whole):
    (agent.watch / "a.cfg").write_bytes(whole[0])
    (agent.watch / "a.dat").write_bytes(whole[1][:-1000])
    assert agent.after(PATIENCE_S) == ["a.cfg"]
    (agent.watch / "a.dat").write_bytes(whole[1])
    assert agent.after() == ["a.cfg", "a.cfg"]
    short, complete = (event.verdict["warnings"] for event in agent.events)
    assert len(short) > len(complete)
    assert len(agent.faults) == 1


def test_no_restart_rename_copy_or_late_header_scores_a_record_again(agent):
    write_record(agent.watch / "a.cfg")
    agent.after()
    agent.restart()
    (agent.watch / "a.hdr").write_text("comes later")
    assert agent.after() == ["a.cfg"]
    (agent.watch / "a.cfg").touch()
    assert agent.after() == ["a.cfg"]
    with zipfile.ZipFile(agent.watch / "a.zip", "w") as archive:
        for suffix in ("cfg", "dat"):
            archive.write((agent.watch / f"a.{suffix}").rename(agent.watch / f"b.{suffix}"))
    assert (agent.after(PATIENCE_S), agent.set_aside) == (["a.cfg"], {})


@pytest.mark.parametrize("first", [0, 1], ids=["cfg first", "dat first"])
def test_a_reused_name_is_scored_only_when_both_files_are_new(agent, whole, first):
    write_record(agent.watch / "a.cfg", example=FAR_END)
    old_dat = (agent.watch / "a.dat").read_bytes()
    agent.after()
    paths = [agent.watch / "a.cfg", agent.watch / "a.dat"]
    paths[first].write_bytes(whole[first])
    assert (agent.after(PATIENCE_S - 1), agent.set_aside) == (["a.cfg"], {})
    assert agent.after(1) == ["a.cfg"]
    assert "still that of an earlier record" in next(iter(agent.set_aside.values()))
    agent.restart()
    assert agent.after(PATIENCE_S) == ["a.cfg"]
    paths[1 - first].write_bytes(whole[1 - first])
    assert agent.after() == ["a.cfg", "a.cfg"]
    assert agent.to_forward()[-1].read_bytes() == old_dat


def test_the_other_ends_record_of_a_fault_is_not_a_repeat_of_it(agent):
    write_record(agent.watch / "near.cfg")
    write_record(agent.watch / "far.cfg", day=0.001, example=FAR_END)  # its clock is 86 s ahead
    agent.after()
    near, far = agent.events
    assert near.terminal != far.terminal
    assert near.verdict["theft"]["p1"] == far.verdict["theft"]["p1"] == 0


def test_a_record_from_an_unknown_station_waits_for_the_terminal_to_be_given(agent):
    path = write_record(agent.watch / "a.cfg")
    terminal = read_record(path).station
    path.write_bytes(path.read_bytes().replace(terminal.encode(), b"Bay 7", 1))
    assert agent.after(PATIENCE_S) == []
    assert "start the relay with --terminal" in next(iter(agent.set_aside.values()))
    agent.settings = replace(agent.settings, terminal=terminal)
    agent.restart()
    assert (agent.after(), agent.set_aside) == (["a.cfg"], {})


def test_a_backlog_is_scored_in_the_order_of_recording(agent):
    for name, day in {"a": 3, "b": 1, "c": 2}.items():
        write_record(agent.watch / f"{name}.cfg", day)
    assert agent.after() == ["b.cfg", "c.cfg", "a.cfg"]


def test_a_record_waits_for_those_still_arriving_but_not_for_ever(agent):
    write_record(agent.watch / "later.cfg", day=2)
    agent.after(SETTLE_S / 2)
    write_record(agent.watch / "earlier.cfg", day=1)
    assert agent.after(SETTLE_S / 2) == []
    assert agent.after(SETTLE_S / 2) == ["earlier.cfg", "later.cfg"]
    write_record(agent.watch / "next.cfg", day=3)
    for size in range(2 * SETTINGS.burst_settles):
        (agent.watch / "endless.cff").write_bytes(bytes(size))
        agent.after(SETTLE_S / 2)
    assert agent.events[-1].record == "next.cfg"


def test_a_csv_that_stops_in_mid_line_is_waited_for(agent):
    record = read_record(NEAR_END)
    columns = {
        "time (s)": record.time_s,
        **{f"{c.name} ({c.unit})": c.values for c in record.analog},
    }
    rows = [columns, *zip(*columns.values(), strict=True)]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    agent.settings = replace(agent.settings, terminal="NORTH")
    agent.restart()
    (agent.watch / "a.csv").write_text(text[: text.index("\n", len(text) // 2) - 3])
    assert agent.after(PATIENCE_S - 1) == []
    (agent.watch / "a.csv").write_text(text)
    assert agent.after() == ["a.csv"]


def test_a_bad_file_is_copied_aside_with_the_reason_and_holds_up_no_other(agent):
    (agent.watch / "bad.cff").write_bytes(b"not a record")
    (agent.watch / "lone.dat").write_bytes(b"1,0,5\n")
    write_record(agent.watch / "good.cfg")
    assert (agent.after(), agent.set_aside) == (["good.cfg"], {})
    agent.after(PATIENCE_S)
    agent.restart()
    agent.after(PATIENCE_S)
    (bad, why_bad), (_, why_lone) = sorted(agent.set_aside.items())
    assert "bad.cff: " in why_bad
    assert "no .cfg file" in why_lone
    copy = agent.settings.state / "set-aside" / bad / "bad.cff"
    assert copy.read_bytes() == (agent.watch / "bad.cff").read_bytes() == b"not a record"


@pytest.mark.parametrize("was_its_start", [True, False])
def test_a_copy_aside_goes_only_if_the_mended_file_holds_all_of_it(agent, was_its_start):
    path = write_record(agent.watch / "a.cff")
    data = path.read_bytes()
    path.write_bytes(data[:50] if was_its_start else b"some other record")
    agent.after(PATIENCE_S)
    assert len(agent.set_aside) == 1
    path.write_bytes(data)
    assert agent.after() == ["a.cff"]
    assert len(agent.set_aside) == (0 if was_its_start else 1)


def test_a_record_that_meets_a_bug_is_set_aside_and_tried_after_a_restart(agent, monkeypatch):
    write_record(agent.watch / "a.cfg")
    with monkeypatch.context() as patch:
        patch.setattr(scoring, "analyse", lambda *_, **__: 1 / 0)
        assert agent.after(PATIENCE_S) == []
    assert "ZeroDivisionError" in next(iter(agent.set_aside.values()))
    agent.restart()
    assert (agent.after(), agent.set_aside) == (["a.cfg"], {})


def test_a_record_that_keeps_killing_the_agent_gives_the_others_their_turn(agent, monkeypatch):
    def read(source):
        if "huge" in source:
            raise Crash
        return read_record(source)

    write_record(agent.watch / "huge.cfg", day=1)
    write_record(agent.watch / "next.cfg", day=2)
    with monkeypatch.context() as patch:
        patch.setattr(ingestion, "read_record", read)
        for _ in range(3):
            with pytest.raises(Crash):
                agent.after()
            agent.restart()
        assert agent.after() == ["next.cfg"]
    assert agent.after() == ["next.cfg", "huge.cfg"]


def test_each_record_in_a_zip_is_an_event_with_files_of_its_own(agent, tmp_path):
    first = write_record(tmp_path / "many" / "b.cfg", day=1)
    write_record(tmp_path / "many" / "a.cfg", day=2)
    (tmp_path / "many" / "bad.cff").write_text("not a record")
    shutil.make_archive(agent.watch / "many", "zip", tmp_path / "many")
    assert agent.after() == agent.after(PATIENCE_S) == ["many.zip/b.cfg", "many.zip/a.cfg"]
    assert "many.zip/bad.cff" in next(iter(agent.set_aside.values()))
    line, cfg, _ = agent.to_forward()
    assert line.read_bytes() == LINE.read_bytes()
    assert read_record(cfg).start_ns == read_record(first).start_ns


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows such names")
def test_a_name_in_a_legacy_encoding_is_no_obstacle(agent):
    write_record(agent.watch / os.fsdecode("Юг.cfg".encode("cp1251")))
    (agent.watch / os.fsdecode("Юг.cff".encode("cp1251"))).write_text("not a record")
    agent.after(PATIENCE_S)
    agent.restart()
    assert agent.after(PATIENCE_S) == ["??.cfg"]
    assert len(agent.set_aside) == 1


def test_a_state_inside_the_watched_folder_is_not_watched(agent):
    agent.settings = replace(agent.settings, state=agent.watch / "state")
    agent.restart()
    (agent.watch / "bad.cff").write_text("not a record")
    for _ in range(2):
        agent.after(PATIENCE_S)
    assert len(agent.set_aside) == 1


def test_a_watched_folder_that_is_gone_is_an_error_not_an_empty_folder(agent):
    agent.watch.rmdir()
    with pytest.raises(InputError, match="cannot watch this folder"):
        agent.after()


def test_copies_leave_the_last_of_the_disk_to_events(agent, monkeypatch):
    whole_disk = replace(SETTINGS, reserve_bytes=shutil.disk_usage(agent.watch).total)
    monkeypatch.setattr(copies, "SETTINGS", whole_disk)
    write_record(agent.watch / "a.cfg")
    assert (agent.after(), agent.to_forward()) == (["a.cfg"], ())
    assert "no copy of the record" in agent.events[0].verdict["warnings"][-1]


@pytest.mark.parametrize("has_model", [True, False])
def test_a_theft_is_suspected_and_after_a_restart_confirmed(agent, monkeypatch, has_model):
    if not has_model:
        broken = replace(bundled_parameter_set(), network=b"not a network")
        monkeypatch.setattr(sets, "bundled_parameter_set", lambda: broken)
    for record in (THEFT_TRIP, THEFT_TEST):
        for suffix in (".cfg", ".dat"):
            shutil.copy(record.with_suffix(suffix), agent.watch)
        agent.after()
        agent.restart()
    trip, test = agent.events
    assert [(event.alarm_id, event.alarm_stage) for event in (trip, test)] == [
        (trip.id, "suspected"),
        (trip.id, "confirmed"),
    ]
    assert Outbox(agent.database).waiting() == {"hub": 2, "webhook": 2}
    assert (trip.verdict["model"] is not None) == has_model
    assert any("self-test failed" in text for text in trip.verdict["warnings"]) != has_model


def test_a_set_that_fails_on_one_record_does_not_cost_its_alarm(agent, monkeypatch):
    monkeypatch.setattr(_scorer, "classify", lambda *_: 1 / 0)
    write_record(agent.watch / "a.cfg", example=THEFT_TRIP)
    agent.after()
    (event,) = agent.events
    assert (event.alarm_stage, event.verdict["model"]) == ("suspected", None)
    assert "failed on this record" in event.verdict["warnings"][-1]


def test_the_current_folder_can_be_watched(agent, monkeypatch):
    monkeypatch.chdir(agent.watch)
    agent.settings = replace(agent.settings, watch=Path())
    agent.restart()
    write_record(Path("a.cfg"))
    assert agent.after() == ["a.cfg"]


def test_a_crash_before_any_one_statement_loses_and_doubles_nothing(tmp_path):
    for crash_at in count():
        agent = Agent(tmp_path / str(crash_at))
        write_record(agent.watch / "a.cfg")
        statements = count()

        def run(*words, real=agent.database.run, statements=statements, crash_at=crash_at):
            if next(statements) == crash_at:
                raise Crash
            return real(*words)

        agent.database.run = run
        try:
            agent.after()
            break
        except Crash:
            agent.restart()
        assert agent.after() == ["a.cfg"]
        assert (len(agent.faults), len(agent.to_forward())) == (1, 3)
        assert Outbox(agent.database).waiting() == {"hub": 1}
    assert crash_at > 8


def test_a_folder_that_may_not_be_read_is_named_until_it_may(agent, monkeypatch):
    def scandir(folder, real=os.scandir):  # permissions would not bind a test run as root
        if Path(folder).name in ("private", "lost+found"):
            raise PermissionError(13, "Permission denied")
        return real(folder)

    write_record(agent.watch / "private" / "a.cfg")
    write_record(agent.watch / "b.cfg", day=1)
    (agent.watch / "lost+found").mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        assert agent.ingestion.poll() == [f"{agent.watch / 'private'} (Permission denied)"]
        assert agent.after() == ["b.cfg"]
    assert (agent.ingestion.poll(), agent.after()) == ([], ["b.cfg", "private/a.cfg"])


def test_a_record_is_known_by_its_content_once_that_has_arrived(agent, tmp_path):
    (agent.watch / "C4_10001.TXT").touch()
    assert agent.after(PATIENCE_S) == []
    shutil.copy(write_record(tmp_path / "a.cff"), agent.watch / "C4_10001.TXT")
    assert (agent.after(), agent.set_aside) == (["C4_10001.TXT"], {})
