"""What may be wrong with a line file or a record, each as a prior on the estimator's unknowns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from faultcause.pipeline.core import Z_90, Floats, Line
from faultcause.pipeline.location.equations import Observation
from faultcause.pipeline.location.settings import SETTINGS
from faultcause.pipeline.location.uncertainty import TypicalCapacitor, bank_sigmas, constant_sigmas

Kind = Literal[
    "as stated",
    "rough constants",
    "wrong scale",
    "wrong constants",
    "poor records",
    "ct saturation",
    "ct ratio",
    "vt ratio",
    "tapped load",
    "untransposed",
    "parallel circuit",
    "reactor switched",
    "capacitor bypassed",
]


class Hypothesis(NamedTuple):
    """One account of the errors: how likely it is beforehand, and each unknown's deviation."""

    kind: Kind
    odds: float  # against everything being as stated
    sigmas: Floats
    noise_factor: float = 1.0


def hypotheses(seen: Observation) -> list[Hypothesis]:
    """Everything as stated, and then each single thing that may be otherwise."""
    stated, line = _stated_sigmas(seen), seen.line
    found = [Hypothesis("as stated", 1.0, stated)]

    def add(kind: Kind, odds: float, noise_factor: float = 1.0) -> dict[str, Floats]:
        found.append(Hypothesis(kind, odds, stated.copy(), noise_factor))
        return seen.unknowns.blocks(found[-1].sigmas)

    rough = constant_sigmas(line, SETTINGS.rough_uncertainty_percent)
    if line.impedance_uncertainty_percent < SETTINGS.rough_uncertainty_percent / 2:
        add("rough constants", SETTINGS.rough_odds)["constants"][:] = rough
    scale = add("wrong scale", SETTINGS.slip_odds)
    scale["constants"][[0, -1]] = scale["length"][:] = SETTINGS.slip_sigma
    every = add("wrong constants", SETTINGS.slip_odds / 4)
    every["constants"][:] = every["length"][:] = SETTINGS.slip_sigma
    poor = add("poor records", SETTINGS.poor_record_odds, SETTINGS.poor_record_factor)
    for name in ("vt_transient", "ct_transient"):
        poor[name][:] = np.maximum(poor[name], SETTINGS.poor_record_factor * poor[name].min())
    mild, heavy = SETTINGS.saturated_sigmas
    saturated = np.array([one.saturated for one in seen.measurements.values()])
    if saturated.sum() > 1:
        add("ct saturation", 1.0)["ct_transient"][np.outer(seen.faulted, saturated)] = heavy
    for n, measurement in enumerate(seen.measurements.values()):
        odds = 1.0 if measurement.saturated else SETTINGS.saturation_odds
        errors = add("ct saturation", odds)["ct_transient"]
        errors[seen.faulted, n] = heavy if measurement.saturated else (mild * heavy) ** 0.5
        add("ct ratio", SETTINGS.ratio_odds)["ct"][n, 0] = SETTINGS.wrong_ct_sigma
        add("vt ratio", SETTINGS.ratio_odds)["vt"][n, 0] = SETTINGS.wrong_vt_sigma
    if seen.has_load:
        volts, amperes = np.abs(seen.mean[:, :, :, 0]).max(axis=(1, 2, 3))
        shunt = add("tapped load", SETTINGS.tapped_load_odds)["shunt"]
        shunt[:] = np.hypot(shunt, SETTINGS.tapped_load_share * amperes / volts * seen.z1_ohm)
    # Untransposed phases also differ in their own impedance, and a second circuit couples to each.
    is_overhead = any(one.kind == "overhead" for one in line.segments)
    irregular = [add("untransposed", SETTINGS.untransposed_odds)] if is_overhead else []
    if (
        is_overhead
        and not any(one.mutual_ohm_per_km for one in line.segments)
        and len(line.terminals) == 2
    ):
        irregular.append(add("parallel circuit", SETTINGS.parallel_odds))
        irregular[-1]["parallel"][:] = SETTINGS.parallel_sigmas
    for block in irregular:
        block["asymmetry"][:] = SETTINGS.untransposed_sigma
        block["uneven"][:] = _by_side(seen) * SETTINGS.untransposed_side_sigmas
    if line.shunt_reactors:
        shunt = add("reactor switched", SETTINGS.switched_odds)["shunt"]
        shunt[1:] = seen.z1_ohm / min(one.x1_ohm for one in line.shunt_reactors)
    for n in range(len(seen.model.banks)):
        # A spark gap or a breaker shorts the bank during a heavy fault, or it was out of service.
        add("capacitor bypassed", SETTINGS.switched_odds)["bank_transient"][n] = 1.0
        add("capacitor bypassed", SETTINGS.switched_odds)["bank"][n] = SETTINGS.bypassed_sigma
    return found


def may_have_capacitors(line: Line) -> bool:
    """Whether the line says so, or is long and high enough in voltage to be worth compensating."""
    is_long = line.length_km >= SETTINGS.min_compensated_km
    is_worth_it = is_long and line.nominal_kv >= SETTINGS.min_compensated_kv
    return is_worth_it or line.series_compensated or bool(line.series_capacitors)


def with_typical_capacitors(line: Line) -> Iterator[Line]:
    """The line with a bank of a typical size at each terminal in turn, and then at all of them."""
    x1_ohm = sum(
        one.positive.series_ohm_per_km(line.frequency_hz).imag * one.length_km
        for one in line.segments
    )
    for nodes in (*((terminal,) for terminal in line.terminals), line.terminals):
        x_ohm = SETTINGS.typical_compensation * x1_ohm / len(nodes) ** 0.5
        banks = tuple(TypicalCapacitor(node, x_ohm) for node in nodes)
        yield replace(line, series_capacitors=banks)


def _by_side(seen: Observation) -> Floats:
    """Errors along a line average out, so the shorter side of the fault has the larger one."""
    near = float(np.clip(seen.guess_km / seen.segment.length_km, 0.1, 0.9))
    return np.asarray(np.array([[near], [1 - near]]) ** -0.5)


def _stated_sigmas(seen: Observation) -> Floats:
    line, sigmas = seen.line, np.zeros(seen.unknowns.size)
    block = seen.unknowns.blocks(sigmas)
    block["constants"][:] = constant_sigmas(line, line.impedance_uncertainty_percent)
    block["distance"][:] = 1.0
    block["clock"][1:] = SETTINGS.clock_sigmas_rad
    block["vt"][:] = block["ct"][:] = SETTINGS.common_instrument_sigmas
    block["vt_phase"][:] = block["ct_phase"][:] = SETTINGS.phase_instrument_sigmas
    block["vt_transient"][:] = block["ct_transient"][:] = seen.transient_sigma
    for n, measurement in enumerate(seen.measurements.values()):
        if measurement.saturated:
            block["ct_transient"][seen.faulted, n] = SETTINGS.saturated_sigmas[0]

    charging_var = seen.charging_s * (line.nominal_kv * 1e3) ** 2
    is_listed = line.shunt_reactors or any(
        one.waveforms.reactor_a is not None for one in seen.measurements.values()
    )
    if is_listed or charging_var > SETTINGS.min_reactor_var:
        share = SETTINGS.listed_reactor_sigma if is_listed else SETTINGS.unlisted_reactor_sigma
        block["shunt"][1:] = np.array([[1.0], [0.5]]) * share * seen.charging_s * seen.z1_ohm

    # A file that claims exact constants also claims a uniform, balanced line.
    doubt = min(line.impedance_uncertainty_percent, SETTINGS.max_uneven_percent) / 100 / Z_90
    block["uneven"][:] = doubt * _by_side(seen) * SETTINGS.side_errors
    block["asymmetry"][:] = doubt * SETTINGS.asymmetry_error
    if any(one.mutual_ohm_per_km for one in line.segments) and not seen.is_parallel_recorded:
        share = SETTINGS.known_parallel_share if line.parallel_circuit else 1.0
        block["parallel"][:] = share * np.array(SETTINGS.parallel_sigmas)

    inside = [one for one in line.series_capacitors if one.inside_vts]
    for n, capacitor in enumerate(inside):
        block["bank"][n] = bank_sigmas(line, capacitor)
        block["bank_transient"][n] = SETTINGS.bank_transient_sigma
    return sigmas
