"""Re-estimating a line's constants from faults that were recorded at all of its ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultcause.pipeline.core import (
    Z_90,
    Analysis,
    Complexes,
    FaultType,
    Floats,
    InputError,
    Line,
    Mode,
    Segment,
    longest_route,
    route_km,
    unknown_name,
)
from faultcause.pipeline.dsp import LineModel, State
from faultcause.pipeline.location.alignment import align_by_load, on_one_clock, unit
from faultcause.pipeline.location.measurement import (
    TerminalPhasors,
    changes,
    has_loop,
    measure,
    place_windows,
    usable_measurements,
)
from faultcause.pipeline.location.methods import loop_value
from faultcause.pipeline.location.segments import distance_into_km, faulted_segment, segment_ends
from faultcause.pipeline.location.settings import SETTINGS

CONSTANTS = ("r1", "x1", "r0", "x0", "c")  # in the order of LineModel's factors
# How far each may be off beforehand, in the logarithm. Loose, since the data are in doubt.
PRIOR_SIGMAS = SETTINGS.calibration_prior * np.array(
    [1.5, 1.0, SETTINGS.r0_error, SETTINGS.x0_error, 1.5]
)
STEP, ITERATIONS = 1e-4, 6


@dataclass(frozen=True, eq=False)
class KnownFault:
    """An analysed fault, and where a patrol found it, if one did."""

    analysis: Analysis
    distance_km: float | None = None
    terminal: str | None = None  # that the distance counts from; the line's first by default

    @property
    def source(self) -> str:
        return self.analysis.incident.waveforms[0].source


@dataclass(frozen=True)
class LineCalibration:
    """The corrected line, and the factor that each constant was multiplied by."""

    line: Line
    factors: Mapping[str, float]
    faults_used: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Observation:
    source: str
    ends: Mapping[str, TerminalPhasors]
    fault_type: FaultType
    frequency_hz: float
    segment: Segment
    into_km: float | None


def calibrate(line: Line, faults: Sequence[KnownFault]) -> LineCalibration:
    """Fit one factor each for R1, X1, R0, X0 and C, common to all segments.

    Under the right constants the load balances, the ends' voltages meet at the fault, and the
    fault is a resistance. A constant that the faults do not show stays as it was.

    Args:
        line: The line to correct.
        faults: Faults with voltages and pre-fault load at every terminal.

    Raises:
        InputError: If no fault is usable, or a confirmed location is not on the line.
    """
    observations, warnings = [], []
    for fault in faults:
        if observation := _observe(line, fault):
            observations.append(observation)
        else:
            warnings.append(
                f"{fault.source}: left out, as it needs a fault on the line with voltages, "
                "pre-fault load and no CT saturation at every end."
            )
    while observations:
        logs, sigmas, misfits = _fit(line, observations)
        if misfits.max() <= SETTINGS.max_misfit_sigmas:
            factors = dict(zip(CONSTANTS, np.exp(logs).tolist(), strict=True))
            corrected = _corrected(line, factors, sigmas)
            return LineCalibration(corrected, factors, len(observations), tuple(warnings))
        worst = observations.pop(int(misfits.argmax()))
        warnings.append(f"{worst.source}: left out, as it does not fit; check its location.")
    raise InputError(line.source, " ".join(["no fault can calibrate this line.", *warnings]))


def _observe(line: Line, fault: KnownFault) -> _Observation | None:
    placement, trips = fault.analysis.placement, fault.analysis.trips
    if not trips or placement.steady_s is None:
        return None
    first = trips[0].trip.fault
    measurements = on_one_clock(usable_measurements(first, line)[0])
    usable = [
        name
        for name, measurement in measurements.items()
        if has_loop(measurement, "AG") and not measurement.saturated
    ]
    if len(usable) < len(line.terminals) or not (
        windows := place_windows(measurements, placement.steady_s)
    ):
        return None
    ends = {
        name: measure(line, measurements[name], first.fault_type, windows).mean(slice(None))
        for name in line.terminals
    }
    if not all(end.prefault for end in ends.values()):
        return None
    if fault.distance_km is None:
        model = LineModel(windows.frequency_hz)
        signals = changes(align_by_load(line, model, ends))
        segment, into_km = faulted_segment(line, model, signals), None
    else:
        segment, into_km = _confirmed_location(line, fault, fault.distance_km)
    return _Observation(
        fault.source, ends, first.fault_type, windows.frequency_hz, segment, into_km
    )


def _confirmed_location(line: Line, fault: KnownFault, distance_km: float) -> tuple[Segment, float]:
    terminal = fault.terminal or line.terminals[0]
    if terminal not in line.terminals:
        raise InputError(fault.source, unknown_name("terminal", terminal, line.terminals))
    path = longest_route(line, terminal)
    for number, segment in enumerate(path):
        into_km = distance_km - route_km(path[:number])
        if 0 <= into_km <= segment.length_km + 1e-9:
            return segment, into_km
    raise InputError(fault.source, f"{distance_km:g} km from {terminal} is not on the line")


def _fit(line: Line, observations: Sequence[_Observation]) -> tuple[Floats, Floats, Floats]:
    """Gauss-Newton: the log factors, their deviations, and each fault's RMS misfit in sigmas."""
    logs = np.zeros(len(CONSTANTS))
    # The first column is the fit so far; each other one perturbs one constant.
    steps = STEP * np.eye(len(CONSTANTS) + 1)[1:]
    for _ in range(ITERATIONS):
        factors = np.exp(logs[:, None] + steps)
        each = [
            _residuals(line, one, LineModel(one.frequency_hz, *factors)) for one in observations
        ]
        residuals = np.concatenate(each)
        jacobian = (residuals[:, 1:] - residuals[:, :1]) / STEP
        covariance = np.linalg.inv(jacobian.T @ jacobian + np.diag(PRIOR_SIGMAS**-2.0))
        logs = logs - covariance @ (jacobian.T @ residuals[:, 0] + logs / PRIOR_SIGMAS**2)
    misfits = np.array([np.sqrt(np.mean(rows[:, 0] ** 2)) for rows in each])
    return logs, np.sqrt(np.diag(covariance)) * max(misfits.mean(), 1.0), misfits


def _residuals(line: Line, seen: _Observation, model: LineModel) -> Floats:
    """What should be zero, in units of its expected error; a column for each trial line."""
    ends, segment = align_by_load(line, model, seen.ends), seen.segment
    loads = {name: end.prefault for name, end in ends.items() if end.prefault}
    into_km: Floats | float | None = seen.into_km
    if into_km is None:
        near, far, _ = segment_ends(line, model, changes(ends), segment)
        into_km = distance_into_km(model, segment, near, far)

    def at_fault(states: Mapping[str, State]) -> tuple[State, State]:
        near, far, _ = segment_ends(line, model, states, segment)
        ahead = model.along(near, segment, into_km)
        return ahead, model.along(far, segment, segment.length_km - into_km)

    def error(phasors: Complexes, floor: float) -> float:
        return SETTINGS.ratio_error * float(np.abs(phasors[..., 0]).max()) + floor

    load, change = at_fault(loads), at_fault(changes(ends))
    fault = at_fault({name: end.fault for name, end in ends.items()})
    fault_current = loop_value(seen.fault_type, fault[0].current + fault[1].current)
    floor_v = SETTINGS.noise_share * abs(load[0].voltage[1, 0])
    floor_a = SETTINGS.noise_share * abs(fault_current[0])
    gaps = [
        (load[0].voltage[1:2] - load[1].voltage[1:2]) / error(load[0].voltage, floor_v),
        (load[0].current[1:2] + load[1].current[1:2]) / error(load[0].current, floor_a),
        (change[0].voltage - change[1].voltage) / error(change[0].voltage, floor_v),
    ]
    reactive = [
        (loop_value(seen.fault_type, side.voltage) * unit(fault_current).conjugate()).imag
        / error(load[0].voltage, floor_v)
        for side in fault
    ]
    return np.vstack([*(part for gap in gaps for part in (gap.real, gap.imag)), *reactive])


def _corrected(line: Line, factors: Mapping[str, float], sigmas: Floats) -> Line:
    def scaled(mode: Mode, sequence: str) -> Mode:
        return Mode(
            mode.r_ohm_per_km * factors[f"r{sequence}"],
            mode.l_mh_per_km * factors[f"x{sequence}"],
            mode.c_nf_per_km * factors["c"],
        )

    segments = tuple(
        replace(each, positive=scaled(each.positive, "1"), zero=scaled(each.zero, "0"))
        for each in line.segments
    )
    by_name = dict(zip(CONSTANTS, sigmas.tolist(), strict=True))
    left_percent = 100 * Z_90 * max(by_name["x1"], by_name["x0"] / SETTINGS.x0_error)
    left_percent = min(left_percent, line.impedance_uncertainty_percent)
    uncertainty = round(max(left_percent, SETTINGS.min_uncertainty_percent), 1)
    return replace(line, segments=segments, impedance_uncertainty_percent=uncertainty)
