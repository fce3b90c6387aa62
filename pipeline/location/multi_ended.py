"""Location from both ends of a uniform section, on phasors that share one time reference.

Currents flow into the section. No method here needs the fault's type, its resistance, or Z0.
"""

import numpy as np

from faultcause.pipeline.core import Complexes, Floats

Pair = tuple[Complexes, Complexes]  # at the near end and at the far end

_B = 1 + 1j  # 1 + j·tan 45°, for which no kind of fault cancels out


def composite_signal(phases: Complexes) -> Complexes:
    """(2·A − b·B − b*·C) / 3: one signal that every fault disturbs and earth current does not."""
    a, b, c = phases
    return np.asarray((2 * a - _B * b - _B.conjugate() * c) / 3)


def composite(voltages: Pair, currents: Pair, z1_ohm: complex, y1_s: complex = 0j) -> Floats:
    """The fraction m = Re[((V1 − V2) / Z + I2) / (I1 + I2)], on composite signals.

    Half of the section's charging current is taken off each end, which holds to about 200 km.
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

    ΔV and ΔI are the near end's phasors less the far end's carried over a sound line. Exact at
    any length. Several signals, such as two sequences, may be stacked on the first axis; they
    are combined by least squares.
    """
    cosh, sinh = np.cosh(gamma_per_km * length_km), np.sinh(gamma_per_km * length_km)
    voltage_gap = voltages[0] - (voltages[1] * cosh - surge_ohm * currents[1] * sinh)
    current_gap = surge_ohm * (currents[0] + currents[1] * cosh) - voltages[1] * sinh
    ratio = (voltage_gap * current_gap.conjugate()).sum(0) / (np.abs(current_gap) ** 2).sum(0)
    return np.asarray((np.arctanh(ratio) / gamma_per_km).real)
