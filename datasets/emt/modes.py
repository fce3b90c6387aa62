"""The modes of a segment whose conductors are not balanced: untransposed, or a double circuit.

One real, constant transformation makes L and C diagonal, as in EMTP's constant-parameter line. It
leaves a little of R off the diagonal, which is lumped, so the power-frequency impedance is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from faultcause.datasets.emt.kernel import CLARKE
from faultcause.pipeline.core import Flags, Floats, Mode, Segment


@dataclass(frozen=True, eq=False)
class CoupledModes:
    """Voltages are those of each circuit's Clarke nodes in turn."""

    to_modes: Floats  # the modal voltages from the nodes' voltages
    modes: tuple[Mode, ...]
    in_earth: Flags  # the modes that return mostly through the earth
    # The rest of the resistance: each row of `to_lumped` takes a modal voltage drop to a resistor.
    to_lumped: Floats
    lumped_ohm_per_km: Floats


def coupled_modes(segment: Segment, circuits: int, frequency_hz: float) -> CoupledModes:
    """The modes of one circuit, or of two like ones that are coupled in the zero sequence."""
    r, inductance, c = (
        np.kron(np.eye(circuits), CLARKE.T @ matrix @ CLARKE) for matrix in segment.phase_matrices()
    )
    if circuits == 2:
        between = ((2, 5), (5, 2))
        mutual_mh = 1e3 * segment.mutual_ohm_per_km.imag / (math.tau * frequency_hz)
        r[between] = min(segment.mutual_ohm_per_km.real, 0.999 * segment.zero.r_ohm_per_km)
        inductance[between] = mutual_mh
        c[between] = -mutual_nf_per_km(segment, mutual_mh)
    root = np.linalg.cholesky(c)
    to_modes = np.linalg.eigh(root.T @ inductance @ root)[1].T @ root.T
    sizes = np.linalg.norm(to_modes, axis=1)
    to_modes /= sizes[:, None]
    modal_r = to_modes @ r @ to_modes.T + 1e-6 * np.eye(len(r))
    own_r = np.diag(modal_r)
    # The modes keep as much as they can while the lumped rest is still a set of real resistors.
    kept_r = own_r * 0.9 * np.linalg.eigvalsh(modal_r / np.sqrt(np.outer(own_r, own_r)))[0]
    lumped_r, axes = np.linalg.eigh(modal_r - np.diag(kept_r))
    modal_l = np.diag(to_modes @ inductance @ to_modes.T)
    modes = tuple(Mode(*map(float, row)) for row in zip(kept_r, modal_l, sizes**2, strict=True))
    in_earth = np.sum(to_modes[:, 2::3] ** 2, axis=1) > 0.5
    return CoupledModes(to_modes, modes, in_earth, axes.T, lumped_r)


def mutual_nf_per_km(segment: Segment, mutual_mh_per_km: float) -> float:
    """The zero-sequence capacitance between two circuits, which no line file states.

    It is the least at which a wave between the circuits is no faster than one between phases.
    """
    positive, zero = segment.positive, segment.zero
    between_mh = zero.l_mh_per_km - mutual_mh_per_km
    needed_nf = positive.l_mh_per_km * positive.c_nf_per_km / between_mh - zero.c_nf_per_km
    return min(max(needed_nf, 0.0), 0.5 * zero.c_nf_per_km) if mutual_mh_per_km else 0.0
