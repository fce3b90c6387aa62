"""The magnitude and angle matrix of EP 3 293 854: one row an instant, and 14 columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Analysis, Complexes, Floats, InputError, Waveforms
from faultcause.pipeline.dsp import fit_phasors

Spacing = Literal["even", "progressive"]

COLUMNS = (
    *("i1_a", "i2_a", "i3_a", "ie_a", "i1_deg", "i2_deg", "i3_deg", "ie_deg"),
    *("u1_v", "u2_v", "u3_v", "u1_deg", "u2_deg", "u3_deg"),
)


@dataclass(frozen=True, eq=False)
class FaultMatrix:
    """RMS magnitudes and angles in the order of `COLUMNS`; NaN where the record has none.

    A row describes the cycle that ends at its instant, as a relay's measurement does.
    """

    time_s: Floats  # from inception
    values: Floats

    def table(self) -> dict[str, Floats]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        return {"time_s": self.time_s, **dict(zip(COLUMNS, self.values.T, strict=True))}


def instants(
    spacing: Spacing = "progressive", before: float = 4.0, after: float = 8.0, step: float = 0.5
) -> Floats:
    """Instants in cycles from inception: a `step` apart, or at 1, 2, 4… steps either side."""

    def side(reach: float) -> Floats:
        steps = int(reach / step + 1e-9)
        if spacing == "even":
            return np.arange(1.0, steps + 1) * step
        return 2.0 ** np.arange(steps.bit_length()) * step

    return np.concatenate([-side(before)[::-1], [0.0], side(after)])


def fault_matrix(
    waveforms: Waveforms,
    inception_s: float,
    cycles: Sequence[float] | Floats | None = None,
    frequency_hz: float | None = None,
) -> FaultMatrix:
    """The matrix in primary values, at instants given in cycles from inception.

    Angles count from U1 in the first row that the record covers, or from I1 without voltages.
    """
    frequency_hz = frequency_hz or waveforms.frequency_hz
    time_s = np.asarray(instants() if cycles is None else cycles, float) / frequency_hz
    phasors = phasors_at(waveforms, inception_s + time_s, frequency_hz)
    reference = phasors[0 if waveforms.voltages_v is None else 4]
    known = reference[np.isfinite(reference)]
    turned = phasors * np.exp(-1j * np.angle(known[0])) if known.size else phasors
    return FaultMatrix(time_s, as_columns(np.abs(turned), np.angle(turned, deg=True)))


def matrix_table(
    analysis: Analysis,
    spacing: Spacing = "progressive",
    *,
    before: float = 4.0,
    after: float = 8.0,
    step: float = 0.5,
) -> dict[str, Floats]:
    """The first fault's matrix at the first end that saw it, as `pandas.DataFrame` takes it.

    The instants reach `before` and `after` inception in `step`s, all in cycles.
    """
    if not analysis.trips:
        source = analysis.incident.waveforms[0].source
        raise InputError(source, "it shows no AC fault at power frequency to build a matrix around")
    shot = next(iter(analysis.trips[0].trip.fault.measurements.values()))
    cycles = instants(spacing, before, after, step)
    return fault_matrix(shot.waveforms, shot.inception_s, cycles, shot.frequency_hz).table()


def phasors_at(waveforms: Waveforms, ends_s: Floats, frequency_hz: float) -> Complexes:
    """I1, I2, I3, IE, U1, U2 and U3 over the cycle before each time; NaN outside the record."""
    rate_hz = waveforms.rate_hz
    samples = round(rate_hz / frequency_hz)
    starts = np.ceil(ends_s * rate_hz - 1e-6).astype(np.int64) - samples
    inside = (starts >= 0) & (starts + samples <= waveforms.samples)
    phasors = np.full((7, len(starts)), np.nan, complex)
    if inside.any():
        windows = (rate_hz, frequency_hz, starts[inside].tolist(), samples)
        phasors[:3, inside] = fit_phasors(waveforms.currents_a, *windows)
        phasors[3] = phasors[:3].sum(axis=0)
        if waveforms.voltages_v is not None:
            phasors[4:, inside] = fit_phasors(waveforms.voltages_v, *windows)
    return phasors


def as_columns(magnitudes: Floats, angles: Floats) -> Floats:
    """Seven signals' magnitudes and angles, laid out as the 14 columns."""
    return np.concatenate([magnitudes[:4], angles[:4], magnitudes[4:], angles[4:]]).T
