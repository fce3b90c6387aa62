"""The Monte Carlo of a single-ended location: what one end cannot see is drawn, and each solved."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from faultcause.pipeline.core import (
    Complexes,
    Floats,
    Line,
    Route,
)
from faultcause.pipeline.dsp import LineModel, SeriesBank, State, from_sequences
from faultcause.pipeline.location import methods
from faultcause.pipeline.location.hypotheses import may_have_capacitors
from faultcause.pipeline.location.measurement import TerminalPhasors
from faultcause.pipeline.location.methods import (
    fault_loop,
    like_source,
    loop_resistance_ohm,
)
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.traces import (
    OPEN_END_OHM,
    LocalEnd,
    iterate,
    remote_at_start,
    remote_zero_ohm,
)
from faultcause.pipeline.location.uncertainty import (
    line_ohm,
    normal_draws,
)


def solve_draws(
    local: LocalEnd, line: Line, steady: slice, phasors: TerminalPhasors, model: LineModel
) -> tuple[Floats, Floats]:
    """Distance and resistance for every draw, and for both of its roots where it has two."""
    end = local.phasors.mean(steady)
    if not end.has_parallel_current and line.parallel_circuit is None:
        unknown_a = (
            SETTINGS.unknown_parallel_sigma * normal_draws("parallel") * phasors.fault.current[0]
        )
        phasors = replace(phasors, fault=phasors.fault._replace(parallel_zero_current=unknown_a))
    drawn = local._replace(phasors=phasors)
    zero_spread = np.exp(SETTINGS.zero_source_spread * normal_draws("remote zero"))
    if local.measurement.switch_on_to_fault:
        remote = remote_at_start(model, local.route, np.array([OPEN_END_OHM]))
        zero_ohm = zero_spread * remote_zero_ohm(local, line, None)
        distance_km, _, loop, _ = iterate(
            drawn, line, model, remote, zero_ohm, lambda loop, z, _: methods.dead_line(loop, z)
        )
        ohm = loop_resistance_ohm(local.fault_type, loop.voltage, loop.phase_current)
        return distance_km, ohm.real
    source_ohm = complex(fault_loop(local.fault_type, end.fault, end.change, 1).source_ohm[0])
    remote_ohm = _drawn_remote_ohm(line, local.route, end, source_ohm, model.frequency_hz)
    zero_ohm = zero_spread * remote_zero_ohm(local, line, remote_ohm)
    remote = remote_at_start(
        replace(model, banks=_banks_ahead(line, local.route, source_ohm)), local.route, remote_ohm
    )
    distance_km, from_km, loop, ahead_ohm = iterate(
        drawn, line, model, remote, zero_ohm, methods.known_source
    )
    _, z1 = model.series_at(local.route, distance_km)
    near_km, far_km = methods.source_roots(loop, z1, ahead_ohm - z1)
    steps_km = np.array([near_km, far_km])
    drop_ohm = steps_km * z1
    fault_current = loop.negative_change * (loop.source_ohm + ahead_ohm) / (ahead_ohm - drop_ohm)
    ohm = loop_resistance_ohm(
        local.fault_type, loop.voltage - drop_ohm * loop.current, fault_current
    )
    return (from_km + steps_km).ravel(), ohm.real.ravel()


def with_bypass(model: LineModel, fault: State) -> LineModel:
    """In some draws, a bank whose varistor conducts is shorted by its gap."""
    crest_a = 2**0.5 * np.abs(from_sequences(fault.current)).max(axis=0)
    fires = normal_draws("gap") < NormalDist().inv_cdf(SETTINGS.bypass_share)
    banks = {
        node: bank._replace(
            level_v=np.where(fires & (crest_a * bank.x_ohm > bank.level_v), 1.0, bank.level_v)
        )
        for node, bank in model.banks.items()
    }
    return replace(model, banks=banks)


def _banks_ahead(line: Line, route: Route, local_ohm: complex) -> dict[str, SeriesBank]:
    """The series capacitors that the far source feeds through, with their varistors drawn."""
    banks = {one.node: one.x_ohm for one in line.series_capacitors}
    if not banks and local_ohm.imag < 0 and may_have_capacitors(line):
        # A capacitive source here suggests a bank at the far end as well.
        x_ohm = SETTINGS.typical_compensation * line_ohm(line)[1].imag
        return {
            route[-1].end: _half_conducting(x_ohm * np.where(normal_draws("far bank") > 0, 1, 1e-6))
        }
    return {node: _half_conducting(x_ohm) for node, x_ohm in banks.items()}


def _half_conducting(x_ohm: Floats | float) -> SeriesBank:
    """A bank as a fixed impedance for each draw, from not conducting to conducting heavily."""
    current = np.exp(SETTINGS.source_size_spread * normal_draws("varistor")) / 2**0.5 + 0j
    return SeriesBank(0.0, 1.0, SeriesBank(x_ohm, x_ohm).impedance_ohm(np.asarray(current)))


def _drawn_remote_ohm(
    line: Line, route: Route, end: TerminalPhasors, local_ohm: complex, frequency_hz: float
) -> Complexes:
    """The positive-sequence impedance behind the route's far end, for every draw."""
    size, angle = normal_draws("remote size"), normal_draws("remote angle")
    known = line.sources.get(route[-1].end)
    # A parallel circuit changes what the far bus feeds in as much as an unknown source does.
    if known and len(line.terminals) == 2 and line.parallel_circuit != "in service":
        change = np.exp(
            SETTINGS.known_size_spread * size + 1j * SETTINGS.known_angle_spread_rad * angle
        )
        return np.asarray(known.z1_ohm * change)

    alike_ohm = complex(like_source(np.array(local_ohm)))
    typical_ohm = line.nominal_kv / np.sqrt(3) / SETTINGS.typical_fault_level_ka
    size_ohm = typical_ohm * (abs(alike_ohm) / typical_ohm) ** SETTINGS.local_size_weight
    typical_rad = SETTINGS.typical_source_angle_rad
    mean_rad = typical_rad + SETTINGS.local_angle_weight * (np.angle(alike_ohm) - typical_rad)
    drawn_rad = mean_rad + SETTINGS.source_angle_spread_rad * angle
    angle_rad = np.clip(drawn_rad, *SETTINGS.source_angles_rad)
    source_ohm = size_ohm * np.exp(SETTINGS.source_size_spread * size + 1j * angle_rad)
    if end.prefault is None:
        return np.asarray(source_ohm)
    far = LineModel(frequency_hz).propagate(end.prefault, route)
    load_ohm = complex(far.voltage[1, 0] / far.current[1, 0])
    if not load_ohm.real > 0:
        return np.asarray(source_ohm)
    share = next(share for kv, share in SETTINGS.radial_shares if line.nominal_kv <= kv)
    return np.where(normal_draws("load alone") < NormalDist().inv_cdf(share), load_ohm, source_ohm)
