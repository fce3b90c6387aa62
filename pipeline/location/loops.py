"""The fault loop: the one voltage and current that obey V = m·Z1·I + Rf·IF for a fault type."""

from dataclasses import dataclass, fields

import numpy as np

from faultcause.pipeline.core import Complexes, FaultType, faulted_phases
from faultcause.pipeline.dsp import State, to_sequences


@dataclass(frozen=True, eq=False)
class FaultLoop:
    """A loop's phasors, each an array with one value for every window.

    The currents after `current` are what the methods take to be in phase with the fault's own.
    Each is scaled to equal it when nothing else feeds the fault.
    """

    voltage: Complexes
    current: Complexes  # on an earth loop, with K0·3I0 added
    phase_current: Complexes  # in the faulted phases, load included
    current_change: Complexes  # the same, less the load before the fault
    negative_change: Complexes  # from the negative sequence, where that is in phase with IF
    positive_change: Complexes  # from the positive sequence, likewise
    source_ohm: Complexes  # the network behind, as −ΔV/ΔI of `negative_change`

    @classmethod
    def from_phases(
        cls,
        fault_type: FaultType,
        voltages: Complexes,
        currents: Complexes,
        prefault: tuple[Complexes, Complexes],
        z0_over_z1: complex,
    ) -> "FaultLoop":
        """The loop from phasors of A, B and C, and the (voltages, currents) before the fault."""
        phases = faulted_phases(fault_type)
        first = 3 - sum(phases) if len(phases) == 2 else phases[0]

        def state(*phasors: Complexes) -> State:
            voltage, current = (to_sequences(np.roll(each, -first, axis=0)) for each in phasors)
            return State(voltage, current)

        fault = state(voltages, currents)
        return fault_loop(fault_type, fault, fault.minus(state(*prefault)), z0_over_z1)

    def row(self, number: int) -> "FaultLoop":
        """One of several loops that were worked out together."""
        return FaultLoop(*(getattr(self, field.name)[number] for field in fields(self)))


def fault_loop(
    fault_type: FaultType, fault: State, change: State, z0_over_z1: Complexes | complex
) -> FaultLoop:
    """The loop from sequence phasors in the fault, and their change from before it."""
    delta = change.current
    current_change = loop_value(fault_type, delta)
    phase_current = current = loop_value(fault_type, fault.current)
    phases = len(faulted_phases(fault_type))
    if phases == 1:
        current = current + (z0_over_z1 - 1) * fault.current[0]
        negative, positive = 3 * delta[2], 3 * delta[1]
    elif phases == 2 and not fault_type.endswith("G"):
        negative, positive = -2 * delta[2], 2 * delta[1]
    else:
        # With earth in a two-phase fault, or with three phases, only the whole change will do.
        negative = positive = current_change
    row = 1 if phases == 3 else 2
    return FaultLoop(
        loop_value(fault_type, fault.voltage),
        current,
        phase_current,
        current_change,
        negative,
        positive,
        -change.voltage[row] / delta[row],
    )


def loop_value(fault_type: FaultType, by_sequence: Complexes) -> Complexes:
    """The faulted phase for one phase, the difference for two, the positive sequence for three."""
    zero, positive, negative = by_sequence
    phases = len(faulted_phases(fault_type))
    if phases == 1:
        return np.asarray(zero + positive + negative)
    return np.asarray(positive - negative if phases == 2 else positive)


def loop_resistance_ohm(
    fault_type: FaultType, voltage: Complexes, fault_current: Complexes
) -> Complexes:
    """Loop voltage over loop current at the fault, doubled for two phases to span both."""
    return np.asarray(voltage / fault_current * (2 if len(faulted_phases(fault_type)) == 2 else 1))
