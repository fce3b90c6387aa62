"""The timeline on reference records, and on damaged ones."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from faultcause.pipeline.channels import map_channels, match_terminal
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.formats import read_record
from faultcause.pipeline.formats.line_file import read_line
from faultcause.pipeline.incidents.builder import build_incident
from support.incidents import incident
from support.reference import cases, truth
from support.stages import LINE, Stage, changed, record


def read_case(case, count=None):
    line = read_line(case / "line.toml") if (case / "line.toml").exists() else None
    waveforms = []
    for index, word in enumerate(truth(case)["records"][:count]):
        terminal, _, name = word.rpartition("=")
        found = read_record(case / name)
        terminal = terminal or (match_terminal(found.station, line) if line else "local")
        waveforms += map_channels(found, line, terminal, index).waveforms
    return build_incident(waveforms, line)


def assert_as_told(found, expected):
    if expected["fault_type"] == "none":
        assert found.trips == ()
        return
    first = found.trips[0]
    assert first.fault.fault_type == expected["fault_type"]
    if "inception_s" in expected:
        measured = next(iter(first.fault.measurements.values()))
        assert measured.inception_s == pytest.approx(expected["inception_s"], abs=0.002)
    if "outcome" in expected:
        assert found.trips[-1].outcome == expected["outcome"]
    if "secondary_arc" in expected:
        assert first.secondary_arc.present == expected["secondary_arc"]


@cases("line", "table", "tee", "dialect", "type", "field", "story")
def test_every_end(case):
    found = read_case(case)
    assert_as_told(found, truth(case))
    tests = [name for name in truth(case)["records"] if "test" in name]
    assert len(found.energisations) == len(tests)


@cases("line", "table")
def test_one_end(case):
    assert_as_told(read_case(case, 1), truth(case))


@cases("cut")
def test_a_cut_line_is_an_energisation_and_no_fault(case):
    (energisation,) = read_case(case).energisations
    assert not (energisation.onto_fault and truth(case)["cut_km"])


def assert_in_order(found):
    for fault in (f for trip in found.trips for f in (trip.fault, *trip.refaults)):
        for measured in fault.measurements.values():
            assert (
                0
                <= measured.inception_s
                <= measured.steady_until_s
                <= measured.waveforms.duration_s
            )
            assert measured.clearing_s is None or measured.clearing_s >= measured.inception_s
            if measured.prefault_until_s is not None:
                assert (
                    0.9 / measured.frequency_hz <= measured.prefault_until_s <= measured.inception_s
                )


STAGES = st.builds(
    Stage,
    st.floats(0.001, 0.5),
    st.sampled_from(["", "", "AG", "BC", "CAG", "ABC"]),
    st.sampled_from([0.5, 50, 2000]),
    *[st.sampled_from(["", "", "A", "BC", "ABC"])] * 2,
)
DAMAGE = st.sampled_from([
    np.zeros_like, np.ones_like, np.sign, np.negative, np.cumsum, np.flip,
    lambda values: values * np.nan,
    lambda values: values * 1e12,
    lambda values: np.where(values > 0.99 * values.max(), np.nan, values),
    lambda values: np.random.default_rng(0).normal(size=len(values)),
])  # fmt: skip


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    stages=st.lists(STAGES, max_size=5),
    rate_hz=st.sampled_from([200, 960, 3200]),
    duration_s=st.sampled_from([0.01, 0.03, 0.045, 0.1, 0.6]),
    damage=st.dictionaries(st.sampled_from(["IA", "IB", "IC", "VA", "VB", "VC"]), DAMAGE),
    voltages=st.booleans(),
    line=st.sampled_from([LINE, None]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_record_gives_a_coherent_incident_or_an_input_error(
    stages, rate_hz, duration_s, damage, voltages, line
):
    stages = [Stage(0), *sorted(stages, key=lambda stage: stage.start_s)]
    north, south = (
        record(stages, end, rate_hz=rate_hz, duration_s=duration_s, voltages=voltages)
        for end in "NS"
    )
    try:
        found = incident(changed(north, **damage), south, line=line)
    except InputError as error:
        assert error.source.endswith(".cfg")
    else:
        assert_in_order(found)
