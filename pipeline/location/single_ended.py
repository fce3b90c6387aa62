"""Location from one end. Each method solves V = m·Z1·I + Rf·IF with its own guess at IF's angle.

Each returns m, the distance in units of the length whose impedance is `z1_ohm`.
"""

from dataclasses import replace

import numpy as np

from faultcause.pipeline.core import Complexes, Floats
from faultcause.pipeline.location.loops import FaultLoop

Impedance = Complexes | complex

# A network behind a busbar is inductive; a measured angle outside this range is noise or load.
SOURCE_ANGLES_RAD = (np.radians(60.0), np.radians(89.0))


def reactance(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V/I) / X1.

    Exact for a solid fault. Load or remote infeed turns resistance into distance.
    """
    return _polarised(loop, z1_ohm, loop.current)


def takagi(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V ΔI*) / Im(Z1 I ΔI*).

    Exact when the sources and the line share one impedance angle.
    """
    return _polarised(loop, z1_ohm, loop.current_change)


def novosel(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V I2*) / Im(Z1 I I2*).

    Needs one impedance angle in the negative sequence only, and no record of the load.
    """
    return _polarised(loop, z1_ohm, loop.negative_change)


def phadke(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V ΔI1*) / Im(Z1 I ΔI1*).

    Needs one impedance angle in the positive sequence only.
    """
    return _polarised(loop, z1_ohm, loop.positive_change)


def replica_phasor(loop: FaultLoop, z1_ohm: Impedance, replica_v: Complexes) -> Floats:
    """m = Im(V ΔI*) / Im(Vr ΔI*), with Vr the phasor of R1·i + L1·di/dt on the loop's current.

    The replica drops the same voltage as the line in any transient, so plain Fourier phasors serve.
    """
    return takagi(replace(loop, current=replica_v / z1_ohm), z1_ohm)


def dead_line(loop: FaultLoop, z1_ohm: Impedance) -> Floats:
    """m = Im(V Ip*) / Im(Z1 I Ip*), with Ip the current in the faulted phases.

    Exact while the far breaker is open, as when this end recloses first: Ip is then all of IF.
    """
    return _polarised(loop, z1_ohm, loop.phase_current)


def known_source(loop: FaultLoop, z1_ohm: Impedance, remote_ohm: Impedance) -> Floats:
    """The nearer root of Im[(V − m Z1 I) IF*] = 0, with IF = ΔI (Zs + Z1 + Zr) / ((1 − m) Z1 + Zr).

    Exact for any fault resistance, given the source Zr behind the far end. Zs is measured.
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
    """The reactance method, corrected for the infeed of a far source like the one measured here."""
    return known_source(loop, z1_ohm, like_source(loop.source_ohm))


def like_source(measured_ohm: Complexes) -> Complexes:
    """A source impedance of the measured size, at an angle that a network can have."""
    angle_rad = np.clip(np.angle(measured_ohm), *SOURCE_ANGLES_RAD)
    return np.asarray(np.abs(measured_ohm) * np.exp(1j * angle_rad))


def _polarised(loop: FaultLoop, z1_ohm: Impedance, in_phase_with_fault: Complexes) -> Floats:
    polarising = in_phase_with_fault.conjugate()
    return np.asarray((loop.voltage * polarising).imag / (z1_ohm * loop.current * polarising).imag)
