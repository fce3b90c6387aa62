"""The magnitude and angle matrix of EP 3 293 854, in primary values and per unit."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from faultcause.pipeline.core import Analysis, Complexes, Floats, InputError, Waveforms, frozen
from faultcause.pipeline.dsp import fit_phasors
from faultcause.pipeline.features.settings import SETTINGS
from faultcause.pipeline.features.window import FeatureWindow, Measured, best_end

Spacing = Literal["even", "progressive"]

COLUMNS = (
    *("i1_a", "i2_a", "i3_a", "ie_a", "i1_deg", "i2_deg", "i3_deg", "ie_deg"),
    *("u1_v", "u2_v", "u3_v", "u1_deg", "u2_deg", "u3_deg"),
)

# The rows that the model sees, in cycles. None spans the inception, where a phasor means nothing.
# The late ones show the clearing, the dead time and a fast reclose.
_MODEL_INSTANTS = (-2.0, -0.1, 1.1, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10, 16, 25, 40, 60, 85)
# The rows that set the per-unit bases. Stored sets were trained with these.
_BASE_ROWS = [_MODEL_INSTANTS.index(cycles) for cycles in (-2, -0.1, 1.1, 1.5, 2, 3, 5)]
_PREFAULT_ROW = 1
# What came later, often in another record, has rows of its own, in cycles from its own start.
_LATER = ("failed_reclose", "last_trip", "test")
_LATER_INSTANTS = (1.1, 2.0)
_ROWS = (
    *(f"{cycles:g}" for cycles in _MODEL_INSTANTS),
    *(f"{name}+{cycles:g}" for name in _LATER for cycles in _LATER_INSTANTS),
)
MATRIX_SHAPE = (len(_ROWS), len(COLUMNS))
MATRIX_NAMES = tuple(
    f"matrix.{column[:2]}_{'turns' if column.endswith('deg') else 'pu'}@{row}"
    for row in _ROWS
    for column in COLUMNS
)
MATRIX_BASES = {"matrix.base_a": 100.0, "matrix.base_v": 10_000.0}  # with their symlog thresholds
# Angles count from where each signal usually lies, which keeps them away from the wrap at ±180°.
_USUAL_ANGLES = np.exp(1j * np.radians([-45, -165, 75, -45, 0, -120, 120]))[:, None]


@frozen(eq=False)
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
    phasors = _phasors_at(waveforms, inception_s + time_s, frequency_hz)
    reference = phasors[0 if waveforms.voltages_v is None else 4]
    known = reference[np.isfinite(reference)]
    turned = phasors * np.exp(-1j * np.angle(known[0])) if known.size else phasors
    return FaultMatrix(time_s, _as_columns(np.abs(turned), np.angle(turned, deg=True)))


def matrix_table(
    analysis: Analysis,
    spacing: Spacing = "progressive",
    *,
    before: float = 4.0,
    after: float = 8.0,
    step: float = 0.5,
) -> dict[str, Floats]:
    """The first fault's matrix at the first terminal that saw it.

    Args:
        analysis: The incident.
        spacing: "even" for instants a step apart, or "progressive" for 1, 2, 4… steps.
        before: How far the instants reach before inception, in cycles.
        after: How far they reach after it, in cycles.
        step: The smallest distance between them, in cycles.

    Returns:
        `time_s` and the 14 `COLUMNS` by name, as `pandas.DataFrame` takes them.

    Raises:
        InputError: The records show no AC fault.
    """
    if not analysis.trips:
        source = analysis.incident.waveforms[0].source
        raise InputError(source, "it shows no AC fault at power frequency to build a matrix around")
    end = next(iter(analysis.trips[0].trip.fault.measurements.values()))
    cycles = instants(spacing, before, after, step)
    return fault_matrix(end.waveforms, end.inception_s, cycles, end.frequency_hz).table()


def _phasors_at(waveforms: Waveforms, ends_s: Floats, frequency_hz: float) -> Complexes:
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


def _as_columns(magnitudes: Floats, angles: Floats) -> Floats:
    """Seven signals' magnitudes and angles, laid out as the 14 columns."""
    return np.concatenate([magnitudes[:4], angles[:4], magnitudes[4:], angles[4:]]).T


def as_phasor_table(matrix: Floats) -> dict[str, Floats]:
    """The first fault's rows for a reader: instants in cycles, and angles in plain degrees."""
    matrix = matrix[: len(_MODEL_INSTANTS)]
    usual_deg = np.angle(_USUAL_ANGLES, deg=True)
    offsets_deg = _as_columns(np.full_like(usual_deg, np.nan), usual_deg)[0]
    table = {"cycles": np.array(_MODEL_INSTANTS, float)}
    for name, values, offset_deg in zip(COLUMNS, matrix.T, offsets_deg, strict=True):
        if name.endswith("deg"):
            table[name] = (360 * values + offset_deg + 180) % 360 - 180
        else:
            table[f"{name[:2]}_pu"] = values
    return table


def per_unit_matrix(window: FeatureWindow) -> tuple[Floats, Measured]:
    """The matrix that the model sees, per unit and with the faulted phase first, and its bases.

    The base of the currents is the largest of the first five cycles, and that of each voltage is
    its prefault value.
    Angles are in turns from the faulted phase's prefault voltage. On a line that was dead, or with
    no voltages, they count from its fault current.
    """
    phasors = _ordered_phasors(window, window.waveforms, window.inception_s, _MODEL_INSTANTS)
    magnitudes = np.abs(phasors)
    base_a = np.fmax.reduce(magnitudes[:3, _BASE_ROWS], axis=None)
    magnitudes[:4] /= base_a
    largest = np.fmax.reduce(magnitudes[4:, _BASE_ROWS], axis=None)
    healthy = magnitudes[4:, _PREFAULT_ROW, None]
    live = bool((healthy > SETTINGS.live_share * largest).all())
    base_v = healthy.mean() if live else largest
    magnitudes[4:] /= healthy if live else largest

    if live:
        reference = phasors[4, _PREFAULT_ROW]
    else:
        reference = phasors[0, _PREFAULT_ROW + 1] / _USUAL_ANGLES[0, 0]
    blocks = [_per_unit_rows(magnitudes, phasors / reference)]
    row_bases = np.array([base_a] * 4 + [base_v] * 3)[:, None]
    blocks += [_later_rows(window, start, row_bases) for start in _later_starts(window.analysis)]
    return np.vstack(blocks), {"matrix.base_a": base_a, "matrix.base_v": base_v}


def _ordered_phasors(
    window: FeatureWindow, waveforms: Waveforms, start_s: float, cycles: Sequence[float]
) -> Complexes:
    """The seven phasors at some cycles after a time, with the first fault's phase first."""
    ends_s = start_s + np.array(cycles) / window.frequency_hz
    rows = [*window.order, 3, *(4 + phase for phase in window.order)]
    return _phasors_at(waveforms, ends_s, window.frequency_hz)[rows]


def _per_unit_rows(magnitudes: Floats, phasors: Complexes) -> Floats:
    turns = np.angle(phasors / _USUAL_ANGLES) / (2 * np.pi)
    rows = _as_columns(magnitudes, np.where(magnitudes > SETTINGS.least_angle_pu, turns, np.nan))
    return np.where(np.isfinite(rows), rows, np.nan)


def _later_starts(analysis: Analysis) -> list[tuple[Waveforms, float] | None]:
    """For each of `_LATER`, its record and its time in that; None if it was not seen."""
    trips = [located.trip for located in analysis.trips]
    refaults = [fault for trip in trips for fault in trip.refaults]
    repeats = [trip.fault for trip in trips[1:]]
    ends = [best_end(faults[-1]) if faults else None for faults in (refaults, repeats)]
    tests = analysis.incident.energisations
    return [
        *((end.waveforms, end.inception_s) if end else None for end in ends),
        (tests[-1].waveforms, tests[-1].closing_s) if tests else None,
    ]


def _later_rows(
    window: FeatureWindow, start: tuple[Waveforms, float] | None, row_bases: Floats
) -> Floats:
    """On the first fault's bases. Angles count from the positive-sequence voltage, or from I1."""
    if start is None or start[0].primary != window.waveforms.primary:
        return np.full((len(_LATER_INSTANTS), len(COLUMNS)), np.nan)
    phasors = _ordered_phasors(window, *start, _LATER_INSTANTS)
    aligned = phasors[:, 0] / _USUAL_ANGLES[:, 0]
    reference = aligned[0] if start[0].voltages_v is None else aligned[4:].sum()
    return _per_unit_rows(np.abs(phasors) / row_bases, phasors / reference)
