from dataclasses import replace

import numpy as np
import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.location.calibration import KnownFault, calibrate
from faultcause.pipeline.location.locator import locate
from support.circuit import Case, teed, two_ended, with_errors

ERRORS = {"r1": 0.9, "x1": 1.1, "r0": 1.1, "x0": 0.9}
FAULTS = [("AG", 20, 8), ("BC", 95, 2), ("CG", 60, 25), ("BG", 110, 1)]


def known(case, line, confirmed=True, terminals=None):
    analysis = case.analysis(line, terminals)
    return KnownFault(analysis, case.into_km if confirmed else None, line.terminals[case.segment])


@pytest.mark.parametrize("confirmed", [True, False])
def test_the_true_constants_come_back_and_later_errors_shrink(confirmed):
    true = two_ended()
    wrong = with_errors(true, **ERRORS)
    result = calibrate(wrong, [known(Case(true, *each), wrong, confirmed) for each in FAULTS])
    assert result.factors["x1"] * ERRORS["x1"] == pytest.approx(1, abs=0.005)
    assert result.factors["x0"] * ERRORS["x0"] == pytest.approx(1, abs=0.01)
    assert result.line.impedance_uncertainty_percent < 5

    def error_km(line):
        later = [(Case(true, "AG", km, 3), km, ends) for km in (12, 100) for ends in ("N", "NS")]
        return np.mean(
            [abs(locate(c.trip(e), line).location.distance_km - km) for c, km, e in later]
        )

    assert error_km(result.line) < error_km(wrong) / 5


def test_a_teed_line():
    true = teed()
    wrong = with_errors(true, **ERRORS)
    result = calibrate(wrong, [known(Case(true, "AG", 20, 5, leg), wrong) for leg in range(3)])
    assert result.factors["x1"] * ERRORS["x1"] == pytest.approx(1, abs=0.01)


def test_phase_faults_leave_the_zero_sequence_and_the_uncertainty_alone():
    line = two_ended()
    result = calibrate(line, [known(Case(line, "BC", 30, 2), line)])
    assert result.factors["x0"] == pytest.approx(1, abs=0.002)
    assert result.line.impedance_uncertainty_percent == line.impedance_uncertainty_percent


def test_a_wrong_location_and_a_lone_end_are_left_out_with_reasons():
    line = two_ended()
    faults = [known(Case(line, *each), line) for each in FAULTS]
    faults.append(replace(faults[0], distance_km=90))
    faults.append(known(Case(line, *FAULTS[0]), line, terminals="N"))
    result = calibrate(line, faults)
    assert result.faults_used == len(FAULTS)
    assert "check its location" in result.warnings[0]
    assert "it needs a record of the fault from S" in result.warnings[1]
    assert result.factors["x1"] == pytest.approx(1, abs=0.005)


def test_a_weak_fault_changes_nothing_and_says_so():
    true = two_ended(12)
    weak = Case(true, "AG", 5, 400, angles_deg=(0, -0.3))
    result = calibrate(true, [known(weak, true, confirmed=False)])
    assert list(result.factors.values()) == pytest.approx([1] * 5, abs=0.002)
    assert result.line.impedance_uncertainty_percent == true.impedance_uncertainty_percent
    assert "do not determine R1, R0, X0" in result.warnings[0]


def test_a_large_change_on_one_fault_is_named():
    true = two_ended()
    wrong = with_errors(true, 2, 2, 2, 2)
    result = calibrate(wrong, [known(Case(true, "AG", 40, 2), wrong)])
    assert result.factors["x1"] == pytest.approx(0.5, abs=0.01)
    assert any("X1 changes by -50%" in warning for warning in result.warnings)


def test_bad_input_is_named():
    line = two_ended()
    fault = known(Case(line, *FAULTS[0]), line)
    with pytest.raises(InputError, match=r"N\.cfg: 500 km from N is not on the line"):
        calibrate(line, [replace(fault, distance_km=500)])
    with pytest.raises(InputError, match="no fault can calibrate"):
        calibrate(line, [])
