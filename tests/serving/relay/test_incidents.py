"""A relay judges the incident so far, on every line of its substation."""

import shutil
from dataclasses import replace
from itertools import permutations

import pytest

from faultcause.pipeline import InputError, read_record, write_comtrade
from faultcause.serving import score
from faultcause.serving.relay import incidents
from faultcause.serving.relay.alarms import KnownAlarm, with_alarms
from faultcause.serving.relay.events import Outbox
from faultcause.serving.relay.lines import read_setup
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.scorer import record_digest
from support.agent import Agent
from support.pieces import findings, piece
from support.receivers import an_event
from support.relay import EXAMPLES, LINE, NEAR_END, THEFT_TEST, THEFT_TRIP, write_record

THEFT_FAR_END = EXAMPLES / "theft/south.cfg"
HOUR = 1 / 24


def feed(agent, *records):
    """Each arrives alone, is then deleted by its recorder, and the agent restarts."""
    for record in records:
        for suffix in (".cfg", ".dat"):
            shutil.copy(record.with_suffix(suffix), agent.watch)
        agent.after()
        for path in agent.watch.iterdir():
            path.unlink()
        agent.restart()
    return agent.events


def stages(events):
    return [event.alarm_stage for event in events]


@pytest.mark.parametrize("order", list(permutations((THEFT_TRIP, THEFT_FAR_END, THEFT_TEST))))
def test_any_order_of_arrival_ends_at_the_verdict_of_score_with_one_alarm(tmp_path, order):
    events = feed(Agent(tmp_path), *order)
    assert findings(events[-1].verdict) == findings(score(order, LINE).to_dict())
    assert {event.incident for event in events} == {events[0].id}
    assert len({event.alarm_id for event in events} - {None}) == 1
    assert events[-1].alarm_stage == "confirmed"


@pytest.fixture
def refuted(tmp_path):
    """A metallic fault and a failed reclose; then the record of a second reclose, which held."""
    record = read_record(THEFT_TRIP)
    load = piece(record, 0, round(0.08 * len(record.time_s) / record.duration_s))
    held = replace(load, start_ns=record.start_ns + 15 * 10**9)
    return THEFT_TRIP, write_comtrade(held, tmp_path / "held.cfg")


def test_a_reclose_that_holds_withdraws_the_alarm_on_every_channel(tmp_path, refuted):
    agent = Agent(tmp_path)
    alarm, withdrawal = feed(agent, *refuted)
    assert (alarm.alarm_stage, alarm.alarm_reason) == ("suspected", None)
    assert (withdrawal.alarm_id, withdrawal.alarm_stage) == (alarm.id, "withdrawn")
    assert "the reclose held" in withdrawal.alarm_reason
    assert not withdrawal.verdict["theft"]["alarm"]
    assert Outbox(agent.database).waiting() == {"hub": 2, "webhook": 2}


def test_a_refused_alarm_does_not_follow_its_withdrawal(tmp_path, refuted):
    agent = Agent(tmp_path)
    _, withdrawal = feed(agent, *refuted)
    outbox = Outbox(agent.database)
    for route in agent.routes:
        outbox.remove(route, [withdrawal])
    assert outbox.waiting() == {"hub": 1}  # which still needs the record
    assert outbox.delivered(agent.routes[1], [withdrawal.line]) == [withdrawal]


def test_without_its_earlier_records_an_alarm_is_confirmed_but_never_withdrawn(tmp_path, refuted):
    agent = Agent(tmp_path)
    feed(agent, refuted[0])
    shutil.rmtree(agent.settings.state / "recent")
    events = feed(agent, refuted[1], THEFT_TEST)
    assert stages(events) == ["suspected", None, "confirmed"]
    assert events[2].alarm_id == events[0].id
    assert "could not be scored again" in events[2].verdict["warnings"][-1]


def test_the_copies_of_records_are_bounded(tmp_path, monkeypatch):
    size = NEAR_END.with_suffix(".dat").stat().st_size
    monkeypatch.setattr(incidents, "SETTINGS", replace(SETTINGS, copies_bytes=1.5 * size))
    agent = Agent(tmp_path)
    for day in range(5):
        write_record(agent.watch / f"{day}.cfg", day)
    agent.after()
    kept = {path.name for path in (agent.settings.state / "recent").iterdir()}
    assert kept == {event.id for event in agent.events[-2:]}


def test_one_nights_tries_are_one_alarm_and_the_next_nights_another(tmp_path):
    agent = Agent(tmp_path)
    for number, day in enumerate((0, 0.2 * HOUR, 3.1 * HOUR, 1)):
        write_record(agent.watch / f"{number}.cfg", day, THEFT_TRIP)
    agent.after()
    first, _, later, next_night = ids = [event.id for event in agent.events]
    assert [event.incident for event in agent.events] == [first, first, later, next_night]
    assert [event.alarm_id for event in agent.events] == [first, first, first, ids[3]]


def outcome(stage, *known, km=12.5, complete=True):
    event = replace(an_event(9, stage, km), alarm_id=None, alarm_stage=None)
    event.verdict.update(location=None, reclose={"outcome": "none"})
    event.verdict["theft"].update(total=0.5, threshold=1.0)
    return [(e.alarm_id, e.alarm_stage) for e in with_alarms(event, known, 100, complete)]


def alarm(name, stage="suspected", own=True, others=False):
    return KnownAlarm(
        replace(an_event(1, "suspected"), alarm_id=name, alarm_stage=stage), own, others
    )


def test_an_incident_changes_only_the_alarms_that_are_its_own():
    assert outcome("none", alarm("a", others=True)) == [(None, None)]
    assert outcome("none", alarm("a", "withdrawn")) == [(None, None)]
    assert outcome("suspected", alarm("a", "withdrawn")) == [("a", "suspected")]
    assert outcome("suspected", alarm("a", "confirmed")) == [("a", "suspected")]
    assert outcome("suspected", alarm("a", "confirmed", False, True)) == [("a", "confirmed")]
    assert outcome("suspected", alarm("a", own=False, others=True), km=70) == [
        ("id-9", "suspected")
    ]


def test_when_two_incidents_prove_to_be_one_a_single_alarm_stands():
    both = alarm("a"), alarm("b")
    assert outcome("suspected", *both) == [("a", "suspected"), ("b", "withdrawn")]
    assert outcome("none", *both) == [("a", "withdrawn"), ("b", "withdrawn")]


@pytest.fixture
def lines(tmp_path):
    folder, text = tmp_path / "lines", LINE.read_text(encoding="utf-8")
    folder.mkdir()
    for far in ("SOUTH", "WEST"):
        (folder / f"{far}-line.toml").write_text(text.replace("SOUTH", far), encoding="utf-8")
    return folder


def test_each_line_of_a_substation_has_its_own_incidents(tmp_path, lines):
    agent = Agent(tmp_path, lines)
    write_record(agent.watch / "to West" / "a.cfg", example=THEFT_TRIP)
    write_record(agent.watch / "to South" / "b.cfg", example=THEFT_TEST)
    write_record(agent.watch / "bay 3" / "c.cfg")
    agent.after(SETTINGS.patience_s)
    west, south = agent.events
    assert (west.line, south.line) == ("NORTH-WEST", "NORTH-SOUTH")
    assert (west.alarm_stage, south.incident) == ("suspected", south.id)
    assert agent.to_forward()[0].read_bytes() == (lines / "WEST-line.toml").read_bytes()
    assert "may be of several lines" in next(iter(agent.set_aside.values()))


def test_a_recorder_that_is_wired_to_two_lines_gives_an_event_on_each(tmp_path, lines):
    record = read_record(NEAR_END)
    currents = [channel for channel in record.analog if channel.unit == "A"][:3]
    west = [replace(c, name=f"W {c.name}", values=-0.3 * c.values) for c in currents]
    for far, channels in (("SOUTH", currents), ("WEST", west)):
        with (lines / f"{far}-line.toml").open("a", encoding="utf-8") as file:
            file.write(f"\n[channels.NORTH]\ncurrents = {[c.name for c in channels]}\n")
    agent = Agent(tmp_path, lines)
    for name in ("a.cfg", "again.cfg"):
        write_comtrade(replace(record, analog=(*record.analog, *west)), agent.watch / name)
    agent.after()
    south, west = agent.events
    assert (south.line, west.line) == ("NORTH-SOUTH", "NORTH-WEST")
    assert south.verdict["location"] == score(NEAR_END, LINE).to_dict()["location"]
    assert (west.verdict["location"] or {}).get("distance_km") is None


def test_a_record_whose_header_renames_its_station_keeps_its_line_and_its_digest(tmp_path):
    record = read_record(NEAR_END)
    renamed = replace(record, station="Mill Road", cfg_station=record.station)
    ((_, terminal),) = read_setup(Agent(tmp_path).settings).ends_of(renamed, "a.cfg")
    assert (terminal, record_digest(renamed)) == ("NORTH", record_digest(record))


def test_two_lines_of_one_name_are_refused_at_the_start(tmp_path, lines):
    shutil.copy(LINE, lines / "second circuit.toml")
    with pytest.raises(InputError, match="give each its own name"):
        Agent(tmp_path, lines)
