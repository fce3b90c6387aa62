"""The location methods, each as its equation.

Single-ended methods solve V = m·Z1·I + Rf·IF, each with its own estimate of the angle of IF.
Two-ended methods need synchronised phasors, but not the fault's type, its resistance, or Z0.
"""

from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Complexes, FaultType, Floats, faulted_phases, frozen
from faultcause.pipeline.dsp import State, TwoPort, to_sequences
from faultcause.pipeline.location.settings import SETTINGS

Impedance = Complexes | complex
Pair = tuple[Complexes, Complexes]  # at the near end and at the far end

_B = 1 + 1j  # 1 + j·tan 45°, for which no kind of fault cancels out


@frozen(eq=False)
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
        return FaultLoop(*(phasors[number] for phasors in vars(self).values()))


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


def reactance(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V/I) / X1.

    Exact for a solid fault. Load or remote infeed turns resistance into distance.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return _polarised(loop, z1_ohm, loop.current)


def takagi(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V ΔI*) / Im(Z1 I ΔI*).

    Exact when the sources and the line share one impedance angle.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return _polarised(loop, z1_ohm, loop.current_change)


def novosel(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V I2*) / Im(Z1 I I2*).

    Needs one impedance angle in the negative sequence only, and no record of the load.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return _polarised(loop, z1_ohm, loop.negative_change)


def phadke(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V ΔI1*) / Im(Z1 I ΔI1*).

    Needs one impedance angle in the positive sequence only.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return _polarised(loop, z1_ohm, loop.positive_change)


def replica_phasor(loop: FaultLoop, z1_ohm: Impedance, replica_v: Complexes) -> Floats:
    """m = Im(V ΔI*) / Im(Vr ΔI*), with Vr the phasor of R1·i + L1·di/dt on the loop's current.

    The replica drops the same voltage as the line in any transient, so plain Fourier phasors serve.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
        replica_v: Vr, in volts.
    """
    return takagi(replace(loop, current=replica_v / z1_ohm), z1_ohm)


def dead_line(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V Ip*) / Im(Z1 I Ip*), with Ip the current in the faulted phases.

    Exact while the far breaker is open, as when this end recloses first: Ip is then all of IF.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return _polarised(loop, z1_ohm, loop.phase_current)


def known_source(loop: FaultLoop, z1_ohm: Impedance, remote_ohm: Impedance) -> Floats:
    """The nearer root of Im[(V − m Z1 I) IF*] = 0, with IF = ΔI (Zs + Z1 + Zr) / ((1 − m) Z1 + Zr).

    Exact for any fault resistance, given the source Zr behind the far end. Zs is measured.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
        remote_ohm: Zr.
    """
    return source_roots(loop, z1_ohm, remote_ohm)[0]


def source_roots(
    loop: FaultLoop, z1_ohm: Impedance, remote_ohm: Impedance
) -> tuple[Floats, Floats]:
    """Both roots, nearer first. For a resistive fault near a strong far end, either may be true.

    Where no distance fits exactly, both are the one that comes nearest.
    """
    ahead_ohm = z1_ohm + remote_ohm
    polarising = np.conj(loop.negative_change * (loop.source_ohm + ahead_ohm))
    a = (z1_ohm * z1_ohm * loop.current * polarising).imag
    b = -(z1_ohm * (loop.voltage + loop.current * ahead_ohm) * polarising).imag
    c = (loop.voltage * ahead_ohm * polarising).imag
    discriminant = b * b - 4 * a * c
    half = -(b + np.copysign(np.sqrt(np.maximum(discriminant, 0.0)), b)) / 2
    return np.where(discriminant < 0, half / a, c / half), half / a


def estimated_remote(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """The reactance method, corrected for the infeed of a far source like the one measured here.

    Args:
        loop: The fault loop's phasors.
        z1_ohm: The line's positive-sequence impedance; m is a fraction of that line.
    """
    return known_source(loop, z1_ohm, like_source(loop.source_ohm))


def like_source(measured_ohm: Complexes) -> Complexes:
    """A source impedance of the measured size, at an angle that a network can have."""
    angle_rad = np.clip(np.angle(measured_ohm), *SETTINGS.source_angles_rad)
    return np.asarray(np.abs(measured_ohm) * np.exp(1j * angle_rad))


def _polarised(loop: FaultLoop, z1_ohm: Impedance, in_phase_with_fault: Complexes) -> Floats:
    polarising = in_phase_with_fault.conjugate()
    return np.asarray((loop.voltage * polarising).imag / (z1_ohm * loop.current * polarising).imag)


def composite_signal(phases: Complexes) -> Complexes:
    """(2·A − b·B − b*·C) / 3: one signal that every fault disturbs and earth current does not.

    Args:
        phases: Phasors of A, B and C on the first axis, in any unit. From patent EP 1939639.
    """
    a, b, c = phases
    return np.asarray((2 * a - _B * b - _B.conjugate() * c) / 3)


def composite(voltages: Pair, currents: Pair, z1_ohm: complex, y1_s: complex = 0j) -> Floats:
    """The fraction m = Re[((V1 − V2) / Z + I2) / (I1 + I2)], on composite signals.

    Half of the segment's charging current is taken off each end, which holds to about 200 km.

    Args:
        voltages: Synchronised phasors at the near and the far end, in volts.
        currents: The same in amperes, flowing into the segment.
        z1_ohm: The whole segment's series impedance.
        y1_s: Its shunt admittance.
    """
    near, far = (i - y1_s / 2 * v for v, i in zip(voltages, currents, strict=True))
    return np.asarray((((voltages[0] - voltages[1]) / z1_ohm + far) / (near + far)).real)


def long_line(
    voltages: Pair,
    currents: Pair,
    gamma_per_km: Complexes | complex,
    surge_ohm: Complexes | complex,
    length_km: float,
) -> Floats:
    """The distance in km where the voltages from both ends meet: x = Re[atanh(ΔV / Zc ΔI) / γ].

    ΔV and ΔI are the near end's phasors less the far end's propagated over a healthy line. Exact at
    any length. Several signals, such as two sequences, may be stacked on the first axis; they
    are combined by least squares.

    Args:
        voltages: Synchronised phasors at the near and the far end, in volts.
        currents: The same in amperes, flowing into the segment.
        gamma_per_km: The propagation constant γ.
        surge_ohm: The surge impedance Zc.
        length_km: The segment's length.
    """
    far_v, far_a = TwoPort.of(gamma_per_km * length_km, surge_ohm).propagate(
        voltages[1], currents[1]
    )
    voltage_gap, current_gap = voltages[0] - far_v, surge_ohm * (currents[0] + far_a)
    ratio = (voltage_gap * current_gap.conjugate()).sum(0) / (np.abs(current_gap) ** 2).sum(0)
    return np.asarray((np.arctanh(ratio) / gamma_per_km).real)
