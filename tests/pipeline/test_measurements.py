"""The measurements, against an exact circuit whose breakers act at times that the test sets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from faultcause.pipeline import AnalogChannel, Record, StatusChannel, analyse, read_record
from faultcause.pipeline.core import ChannelChoice
from faultcause.serving import measurement_table, score, sequence_table, summary_rows
from support.circuit import Case, two_ended
from support.reference import ROOT, cases, truth

LINE = two_ended()
BEGIN_S, CYCLE_S, FINE_HZ = 0.1, 0.02, 96_000
START_NS = 1_700_000_000 * 10**9


@cache
def steady_states(fault_type, end):
    case = Case(LINE, fault_type, 40.0, 2.0)
    return case.phasors(False)[end], case.phasors(True)[end]


class End:
    """One end's signals, finely sampled. A test opens and closes its poles, and then records it."""

    def __init__(self, name="N", fault_type="AG", *, begin_s=BEGIN_S):
        self.name, self.begin_s, self.status = name, begin_s, []
        self.time_s = np.arange(FINE_HZ) / FINE_HZ - begin_s  # from inception
        turning = np.sqrt(2) * np.exp(2j * np.pi * self.time_s / CYCLE_S)
        self.before, self.during = steady_states(fault_type, name)
        self.load_v, self.load_a = ((each[:, None] * turning).real for each in self.before)
        fault_v, self.fault_a = ((each[:, None] * turning).real for each in self.during)
        jump_a = np.sqrt(2) * (self.before[1] - self.during[1]).real
        self.fault_a = self.fault_a + jump_a[:, None] * np.exp(-self.time_s.clip(0) / 0.03)
        self.volts = np.where(self.time_s < 0, self.load_v, fault_v)
        self.amps = np.where(self.time_s < 0, self.load_a, self.fault_a)

    def open(self, rows, due_s):
        """Each pole stops its current at the first zero after `due_s`. Gives the last of those."""
        zeros_s = []
        for row in rows:
            crossing = (np.diff(np.sign(self.amps[row])) != 0) & (self.time_s[1:] > due_s)
            zeros_s.append(self.time_s[1:][crossing][0])
            later = self.time_s >= zeros_s[-1]
            self.amps[row, later] = self.volts[row, later] = 0
        return max(zeros_s)

    def restore(self, rows, time_s):
        later = np.ix_(rows, self.time_s >= time_s)
        self.amps[later], self.volts[later] = self.load_a[later], self.load_v[later]

    def strike(self, row, time_s):
        later = self.time_s >= time_s
        since_s = self.time_s[later] - time_s
        fault_a = self.fault_a[row, later]
        self.amps[row, later] = fault_a - fault_a[0] * np.exp(-since_s / 0.01)

    def trip(self, due_s=0.06, rows=(0, 1, 2)):
        cleared_s = self.open(rows[:1], due_s)
        if rows[1:]:
            self.open(rows[1:], due_s)
        self.restore([row for row in range(3) if row not in rows], cleared_s)
        return cleared_s

    def contact(self, name, time_s):
        self.status.append((name, (self.time_s >= time_s) & (self.time_s < time_s + 0.3)))

    def record(self, rate_hz=2400, span_s=(-1, 1), bay="", clock_s=0.0, voltages=True):
        kept = np.flatnonzero((self.time_s >= span_s[0]) & (self.time_s < span_s[1]))
        kept = kept[:: FINE_HZ // rate_hz]
        noise = np.random.default_rng(0).normal(0, 0.5, (6, len(kept)))
        signals = np.vstack([self.amps, self.volts])[:, kept] + noise
        names = [(f"{bay}{q}{p}", unit) for q, unit in ("IA", "VV") for p in "ABC"]
        analog = [AnalogChannel(*name, row) for name, row in zip(names, signals, strict=True)]
        return Record(
            f"{self.name}.cfg",
            self.time_s[kept] - self.time_s[kept[0]],
            tuple(analog if voltages else analog[:3]),
            tuple(StatusChannel(name, values[kept]) for name, values in self.status),
            station=self.name,
            start_ns=START_NS + round((self.time_s[kept[0]] + clock_s) * 1e9),
            frequency_hz=50.0,
        )


def measured(*records, line=LINE):
    return analyse(records, line).incident.measurements


def only_end(*records, line=LINE):
    (end,) = measured(*records, line=line).ends
    return end


def near_s(time_s):
    """Detection works on 16 samples a cycle."""
    return pytest.approx(time_s, abs=CYCLE_S / 12)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("rate_hz", [600, 2400, 9600])
def test_currents_and_voltage_are_those_of_the_circuit(fault_type, rate_hz):
    end = End(fault_type=fault_type)
    end.open(range(3), 0.06)
    found = only_end(end.record(rate_hz, (-1, 0.2)))
    (load_v, load_a), (fault_v, fault_a) = end.before, end.during
    assert found.current_a == pytest.approx(abs(fault_a).max(), rel=0.01)
    assert found.residual_a == pytest.approx(abs(fault_a.sum()), abs=0.01 * abs(fault_a).max())
    assert found.voltage_pu == pytest.approx((abs(fault_v) / abs(load_v)).min(), abs=0.003)
    assert found.load_a == pytest.approx(abs(load_a).max(), rel=0.003)


def test_each_end_has_its_own_times_on_one_axis_whatever_the_clocks_say():
    north, south = End("N"), End("S", begin_s=0.16)
    cleared_s = [north.trip(0.05, [0]), south.trip(0.09, [0])]
    for end, trip_s, close_s in ((north, 0.02, 0.5), (south, 0.055, 0.6)):
        end.contact("Z2 PICKUP", 0.012)
        end.contact("TRIP A", trip_s)
        end.restore([0], close_s)
    found = measured(south.record(1200, clock_s=7.3), north.record())
    for end, *times_s in zip(found.ends, cleared_s, (0.02, 0.055), (0.5, 0.6), strict=True):
        clearing_s, trip_s, close_s = times_s
        assert (end.clearing_s, end.relay_s) == (near_s(clearing_s), near_s(trip_s))
        assert end.breaker_s == near_s(clearing_s - trip_s)
        assert end.dead_time_s == near_s(close_s - clearing_s)
        assert (end.slow_breaker, end.restrike) == (False, False)
    assert [(e.time_s, e.terminal, e.event, e.channel or e.phases) for e in found.sequence[4:]] == [
        (near_s(0.02), "N", "trip", "TRIP A"),
        (near_s(0.055), "S", "trip", "TRIP A"),
        (near_s(cleared_s[0]), "N", "open", "A"),
        (near_s(cleared_s[1]), "S", "open", "A"),
        (near_s(0.5), "N", "close", "A"),
        (near_s(0.6), "S", "close", "A"),
    ]
    assert [each.event for each in found.sequence[:4]] == ["fault"] * 2 + ["pickup"] * 2


def test_the_dead_time_spans_two_records_only_if_both_are_dated():
    end = End()
    cleared_s = end.trip()
    end.restore(range(3), 0.7)
    pieces = [end.record(span_s=span_s) for span_s in ((-1, 0.2), (0.6, 1))]
    assert only_end(*pieces).dead_time_s == near_s(0.7 - cleared_s)
    undated = measured(*(replace(each, start_ns=None) for each in pieces))
    assert undated.ends[0].dead_time_s is None
    assert [each.event for each in undated.sequence] == ["fault", "open"]
    assert only_end(pieces[0], end.record(span_s=(0.75, 1))).dead_time_s is None


def test_a_second_relay_adds_its_earlier_trip_and_repeats_no_other_event():
    end = End()
    cleared_s = end.trip()
    end.contact("TRIP", 0.03)
    main = replace(end.record(4800, (-1, 0.3)), device="main 1")
    end.status.clear()
    end.contact("TRIP", 0.02)
    found = measured(main, replace(end.record(800, (-1, 0.3), clock_s=0.4), device="main 2"))
    assert found.ends[0].breaker_s == near_s(cleared_s - 0.02)
    assert [each.event for each in found.sequence] == ["fault", "trip", "trip", "open"]


class TestWhatARecordCannotSupport:
    @pytest.fixture
    def end(self):
        end = End()
        end.contact("TRIP", 0.02)
        end.cleared_s = end.trip(0.08)
        return end

    def test_a_record_that_ends_in_the_fault(self, end):
        found = only_end(end.record(span_s=(-1, 0.06)))
        assert found.current_a == pytest.approx(abs(end.during[1][0]), rel=0.01)
        assert found.relay_s == near_s(0.02)
        assert found.clearing_s is found.breaker_s is found.slow_breaker is found.restrike is None

    def test_a_record_that_begins_in_the_fault(self, end):
        found = only_end(end.record(span_s=(0.01, 0.3)))
        assert found.breaker_s == near_s(end.cleared_s - 0.02)
        assert found.load_a is found.voltage_pu is found.clearing_s is found.relay_s is None

    @pytest.mark.parametrize("line", [LINE, None])
    @pytest.mark.parametrize("vt", [2000, 1])
    def test_secondary_values(self, end, line, vt):
        record = end.record(span_s=(-1, 0.3))
        analog = [replace(c, values=c.values / {"A": 400, "V": vt}[c.unit]) for c in record.analog]
        found = only_end(replace(record, analog=tuple(analog)), line=line)
        assert found.current_a is found.residual_a is found.load_a is None
        assert found.voltage_pu == pytest.approx(only_end(record).voltage_pu, rel=0.01)
        assert found.clearing_s == near_s(end.cleared_s)

    def test_a_scale_that_the_line_file_gives_is_not_asked_for(self, end):
        asked = ("No ratio; give current_scale.", "No ratio; give voltage_scale.")
        record = end.record(span_s=(-1, 0.3))
        analog = [replace(c, values=c.values / {"A": 400, "V": 1}[c.unit]) for c in record.analog]
        line = replace(LINE, channels={"N": ChannelChoice(current_scale=400)})
        found = analyse([replace(record, analog=tuple(analog), warnings=asked)], line)
        assert [each for each in found.warnings if "No ratio" in each] == [f"N.cfg: {asked[1]}"]
        current_a = found.incident.measurements.ends[0].current_a
        assert current_a == pytest.approx(abs(end.during[1][0]), rel=0.01)

    def test_no_voltages(self, end):
        found = only_end(end.record(span_s=(-1, 0.3), voltages=False))
        assert found.voltage_pu is None
        assert found.current_a == pytest.approx(abs(end.during[1][0]), rel=0.01)

    def test_a_saturated_ct(self, end):
        """The core saturates for the last third of each positive half cycle."""
        amps = end.amps[0]
        amps[
            (end.time_s > 0) & (amps > 0) & (np.gradient(amps) < 0) & (amps < 0.8 * amps.max())
        ] = 0
        found = only_end(end.record(span_s=(-1, 0.3)))
        assert found.current_a is found.residual_a is found.restrike is None
        assert found.load_a == pytest.approx(abs(end.before[1]).max(), rel=0.01)

    def test_a_relay_filter_at_four_samples_a_cycle(self, end):
        cosine = np.cos(2 * np.pi * np.arange(16) / 16) / 8
        raw = end.record(800, (-1, 0.3))
        analog = [
            replace(c, values=np.convolve(c.values, cosine)[: len(c.values)]) for c in raw.analog
        ]
        found = only_end(
            replace(
                raw,
                time_s=raw.time_s[16::4] - raw.time_s[16],
                analog=tuple(replace(each, values=each.values[16::4]) for each in analog),
                status=(),
                filtered=True,
            )
        )
        assert found.current_a == pytest.approx(abs(end.during[1][0]), rel=0.02)
        assert found.clearing_s == pytest.approx(end.cleared_s, abs=CYCLE_S / 2)
        assert found.restrike is None

    @cases("hvdc-50km")
    def test_a_dc_line(self, case):
        fields = score(
            [case / name for name in truth(case)["records"]], case / "line.toml"
        ).to_dict()
        assert len(fields["measurements"]) == 2
        assert [set(end.values()) for end in fields["measurements"]] == [
            {end["terminal"], None} for end in fields["measurements"]
        ]
        assert measurement_table(fields) == sequence_table(fields) == []


class TestSlowBreaker:
    def test_one_stuck_pole(self):
        end = End()
        end.contact("TRIP", 0.02)
        end.contact("BF TRIP", 0.17)
        end.open([1, 2], 0.06)
        cleared_s = end.open([0], 0.21)
        fields = score(end.record(span_s=(-1, 0.4)), LINE).to_dict()
        assert fields["measurements"][0]["breaker_s"] == near_s(cleared_s - 0.02)
        assert dict(summary_rows(fields))["Breaker"].startswith("slow at N: 19")

    def test_a_stuck_pole_that_the_fault_had_spread_to(self):
        end, spread = End(), End(fault_type="ABG")
        later = end.time_s >= 0.04
        end.amps[:, later], end.volts[:, later] = spread.amps[:, later], spread.volts[:, later]
        end.contact("TRIP", 0.06)
        end.open([0, 2], 0.1)
        cleared_s = end.open([1], 0.25)
        found = measured(end.record(span_s=(-1, 0.4)))
        assert (found.ends[0].slow_breaker, found.ends[0].breaker_s) == (
            True,
            near_s(cleared_s - 0.06),
        )
        assert found.sequence[1][:4] == (pytest.approx(0.04, abs=0.003), "N", "spread", "AB")

    def test_a_breaker_that_has_not_opened_when_the_record_ends(self):
        end = End()
        end.contact("TRIP", 0.02)
        found = only_end(end.record(span_s=(-1, 0.25)))
        assert (found.slow_breaker, found.breaker_s) == (True, None)

    def test_a_breaker_that_is_slow_only_after_its_reclose(self):
        end = End()
        end.contact("TRIP", 0.02)
        end.contact("SOTF TRIP", 0.42)
        cleared_s = end.trip()
        end.strike(0, 0.4)
        end.open([0], 0.6)
        found = only_end(end.record())
        assert (found.slow_breaker, found.breaker_s) == (True, near_s(cleared_s - 0.02))

    def test_a_slow_relay_is_not_one(self):
        end = End()
        end.contact("TRIP", 0.4)
        end.trip(0.44)
        assert only_end(end.record()).slow_breaker is False

    def test_an_offset_that_keeps_the_current_from_zero_is_not_one(self):
        end = End()
        since_s = end.time_s.clip(0)
        end.amps[0] += 12e3 * (np.exp(-since_s / 0.13) - np.exp(-since_s / 0.005))
        end.contact("TRIP", 0.02)
        end.trip(0.05)
        found = only_end(end.record(span_s=(-1, 0.5)))
        assert found.breaker_s > 0.11
        assert found.slow_breaker is False

    def test_a_later_trip_that_the_breaker_answers_leaves_it_open(self):
        end = End()
        end.contact("TRIP X", 0.02)
        end.contact("TRIP Y", 0.3)
        end.trip(0.34)
        assert only_end(end.record()).slow_breaker is None


class TestTripContacts:
    def relay_s(self, *contacts, bay=""):
        end = End()
        for name, time_s in contacts:
            end.contact(name, time_s)
        end.trip(0.07)
        return only_end(end.record(800, (-1, 0.2), bay)).relay_s

    @pytest.mark.parametrize(
        "name",
        [
            *("TRIP", "Any Trip", "ZM1-TRIP", "TPA1", "Disparo general", "Déclenchement L1"),
            *("Auslösung", "Отключение", "Откл. ЭМО1", "保护一_A相跳闸", "Trip received"),
            *("PTRC1.Tr.general", "Z1 Operate", "21 OPERATE", "DIST OP", "Gen. AUS"),
        ],
    )
    def test_names_of_a_trip(self, name):
        assert self.relay_s((name, 0.03)) == near_s(0.03)

    @pytest.mark.parametrize(
        "name",
        [
            *("TRIP LED", "Trip circuit supervision", "Trip blocked", "CBF TRIP", "RETRIP"),
            *("Permissive trip", "Prepare 3p trip", "Dispositivo OK", "Откл I2", "跳闸位置"),
            *("SYNC 1 OP", "Z1 OPEN", "TR 1 overload"),
        ],
    )
    def test_names_that_only_speak_of_one(self, name):
        assert self.relay_s((name, 0.03)) is None

    def test_a_pulse_of_noise_is_no_trip(self):
        end = End()
        end.status.append(("TRIP", (abs(end.time_s - 0.005) < 0.0004) | (end.time_s >= 0.04)))
        end.trip(0.07)
        assert only_end(end.record(span_s=(-1, 0.2))).relay_s == near_s(0.04)

    def test_another_bay_is_told_by_name_or_number(self):
        assert self.relay_s(("Elm trip", 0.01), ("Oak trip", 0.03), bay="Oak ") == near_s(0.03)
        assert self.relay_s(("Line 2 trip", 0.01), bay="Line 1 ") is None

    def test_a_trip_that_left_this_line_in_service_is_not_its_own(self):
        end = End()
        end.contact("TRIP", 0.02)
        end.restore(range(3), 0.2)
        found = only_end(end.record(span_s=(-1, 0.5)))
        assert found.clearing_s == near_s(0.2)
        assert found.relay_s is found.slow_breaker is None


class TestRestrike:
    @pytest.mark.parametrize("pause_s", [0.007, 0.015, 0.03, 0.07])
    def test_the_current_comes_back(self, pause_s):
        end = End()
        first_s = end.trip()
        end.strike(0, first_s + pause_s)
        last_s = end.open([0], first_s + pause_s + 0.012)
        fields = score(end.record(span_s=(-1, 0.4)), LINE).to_dict()
        assert dict(summary_rows(fields))["Breaker"].startswith("restrike at N")
        assert fields["measurements"][0]["clearing_s"] == near_s(last_s)
        current_a = fields["measurements"][0]["current_a"]
        assert current_a == pytest.approx(abs(end.during[1][0]), rel=0.01)
        events = [(each["time_s"], each["event"]) for each in fields["sequence"]]
        assert events[-2:] == [(near_s(first_s + pause_s), "restrike"), (near_s(last_s), "open")]
        assert [event for _, event in events].count("fault") == 1

    def test_a_reclose_onto_the_fault_is_none(self):
        end = End()
        cleared_s = end.trip()
        end.strike(0, 0.4)
        is_closed = end.time_s >= 0.4
        end.amps[1:] += 0.02 * end.load_a[1:] * is_closed  # the charging current
        end.volts += np.array([[0.6], [1], [1]]) * end.load_v * is_closed
        end.open(range(3), 0.45)
        found = measured(end.record())
        assert (found.ends[0].restrike, found.ends[0].dead_time_s) == (
            False,
            near_s(0.4 - cleared_s),
        )
        last = [(each.event, each.phases) for each in found.sequence[-3:]]
        assert last == [("close", "ABC"), ("fault", "A"), ("open", "ABC")]

    @pytest.mark.parametrize("left", ["CT tail", "reactor", "surge"])
    def test_what_an_open_pole_still_shows_is_none(self, left):
        end = End()
        cleared_s = end.trip()
        since_s = (end.time_s - cleared_s).clip(0)
        beat = np.sin(2 * np.pi * 44 * since_s) + np.sin(2 * np.pi * 35 * since_s)
        end.amps[0] += {
            "CT tail": 400 * np.exp(-since_s / 0.05) * (since_s > 0),
            "reactor": 100 * beat * np.exp(-since_s / 0.3),
            "surge": 1500 * (abs(since_s - 0.02) < 0.0005),
        }[left]
        assert only_end(end.record(span_s=(-1, 0.6))).restrike is False

    def test_a_resistive_fault_that_cancels_the_load_is_none(self):
        records = [ROOT / "examples/vegetation" / name for name in ("north.cfg", "south.cfg")]
        ends = score(records, ROOT / "examples/line.toml").to_dict()["measurements"]
        assert [each["restrike"] for each in ends] == [False, None]

    def test_a_fault_that_strikes_again_under_load_is_none(self):
        end = End()
        end.restore(range(3), 0.04)
        end.strike(0, 0.055)
        end.trip(0.1)
        assert only_end(end.record(span_s=(-1, 0.4))).restrike is False


@cases("story", "line", "tee")
def test_ngspice_records_read_sample_by_sample(case):
    """By a cosine filter on the record's own samples, and by where the current is last large."""
    records = [read_record(case / name) for name in truth(case)["records"]]
    fields = score(records, case / "line.toml").to_dict()
    for end in fields["measurements"]:
        own = [each for each in records if each.station == end["terminal"]]
        record = min(own, key=lambda each: each.start_ns)
        amps = np.array([each.values for each in record.analog if each.unit == "A"][:3])
        cycle = round(1 / (record.time_s[1] * record.frequency_hz))
        change = abs(amps[:, cycle:] - amps[:, :-cycle])[:, : 8 * cycle]
        first = (change > 0.06 * change.max()).any(axis=0).argmax()
        begin, added_a = cycle + first, change[:, first + cycle // 4 : first + cycle].max(axis=1)
        window = amps[:, begin + 3 * cycle // 2 :][:, : cycle + cycle // 4]
        cosine = np.cos(2 * np.pi * np.arange(cycle) / cycle) * np.sqrt(2) / cycle
        rms_a = np.hypot(window[:, :cycle] @ cosine, window[:, cycle // 4 :] @ cosine)
        assert end["current_a"] == pytest.approx(rms_a.max(), rel=0.03)
        assert end["load_a"] == pytest.approx(amps[:, :cycle].std(axis=1).max(), rel=0.02)
        faulted = amps[added_a > 0.5 * added_a.max(), begin : begin + 8 * cycle]
        last = (abs(faulted) > 0.05 * rms_a.max()).any(axis=0).nonzero()[0][-1]
        # Both the first and the last sample of the fault lie half a step inside it, on average.
        assert end["clearing_s"] == near_s(record.time_s[last + 1])
        assert not end["restrike"]
