import csv
import io

import numpy as np
import pytest

from faultcause.pipeline.analysis import analyse
from faultcause.pipeline.features.matrix import COLUMNS, fault_matrix, instants
from faultcause.pipeline.formats import write_comtrade
from support.command import run
from support.feeder import FAULT_A, LOAD_A, LOOP_OHM, PEAK_V, burst_record, feeder_record


def table_of(record, cycles):
    [measurement] = analyse([record]).trips[0].trip.fault.measurements.values()
    return fault_matrix(measurement.waveforms, measurement.inception_s, cycles).table()


def test_even_instants_are_a_step_apart():
    assert instants("even", 1, 1.5, 0.5).tolist() == [-1, -0.5, 0, 0.5, 1, 1.5]


def test_progressive_instants_are_densest_at_the_fault():
    assert instants("progressive", 2, 5, 0.5).tolist() == [-2, -1, -0.5, 0, 0.5, 1, 2, 4]


def test_the_matrix_holds_the_circuits_own_phasors():
    table = table_of(feeder_record(), [-1, 4])
    load = LOAD_A * np.exp(-0.3j) / np.sqrt(2)
    fault = FAULT_A * np.exp(-1.2j) / np.sqrt(2)
    expected = {
        ("i1", "a"): [load, load + fault],
        ("i2", "a"): [load * np.exp(-2j * np.pi / 3)] * 2,
        ("ie", "a"): [0, fault],
        ("u1", "v"): [PEAK_V / np.sqrt(2), fault * LOOP_OHM],
        ("u3", "v"): [PEAK_V / np.sqrt(2) * np.exp(2j * np.pi / 3)] * 2,
    }
    assert list(table) == ["time_s", *COLUMNS] and len(COLUMNS) == 14
    for (signal, unit), phasors in expected.items():
        found = table[f"{signal}_{unit}"] * np.exp(1j * np.radians(table[f"{signal}_deg"]))
        assert found == pytest.approx(phasors, rel=2e-3, abs=0.1)


def test_what_the_record_lacks_is_missing():
    table = table_of(feeder_record(voltages=False), [-50, -1, 50])
    assert np.isnan(table["u1_v"]).all()
    assert np.isnan(table["i1_a"]).tolist() == [True, False, True]
    assert table["i1_deg"][1] == pytest.approx(0)


def test_the_command_prints_the_table(tmp_path):
    path = write_comtrade(feeder_record(phase=1), tmp_path / "b.cfg")
    result = run("matrix", path, "--even", "--before", 8, "--after", 3, "--step", 1)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(-8, 4) / 50)
    assert rows[0]["i1_a"] == ""
    assert float(rows[-1]["ie_a"]) == pytest.approx(FAULT_A / np.sqrt(2), rel=0.01)


def test_the_command_lists_the_features_with_their_errors(tmp_path):
    result = run("matrix", write_comtrade(feeder_record(), tmp_path / "a.cfg"), "--features")
    rows = {row["feature"]: row for row in csv.DictReader(io.StringIO(result.stdout))}
    angle = rows["onset.from_peak_deg"]
    assert float(angle["value"]) == pytest.approx(20, abs=4)
    assert 0 < float(angle["standard_error"]) < 360 / 128  # under one sample
    assert rows["resistance.ohm"]["value"] == ""  # it needs a line file


def test_the_command_refuses_a_record_with_no_fault(tmp_path):
    result = run("matrix", write_comtrade(burst_record([]), tmp_path / "load.cfg"))
    assert result.returncode == 2
    assert "load.cfg: it shows no AC fault" in result.stderr
