"""The network's view of the matrix: per unit, with the faulted phase first."""

import numpy as np

from faultcause.pipeline.core import Floats
from faultcause.pipeline.features.matrix import COLUMNS, as_columns, phasors_at
from faultcause.pipeline.features.window import Scene

# Progressive, in cycles. No window holds the inception, where a phasor means nothing.
INSTANTS = (-2.0, -0.1, 1.1, 1.5, 2.0, 3.0, 5.0)
_LAST_BEFORE = 1
SHAPE = (len(INSTANTS), len(COLUMNS))
NAMES = tuple(
    f"matrix.{column[:2]}_{'turns' if column.endswith('deg') else 'pu'}@{cycles:g}"
    for cycles in INSTANTS
    for column in COLUMNS
)

_NOISE_PU = 0.01  # a smaller phasor's angle is noise, so it is masked
# Angles count from where each signal usually lies, which keeps them away from the wrap at ±180°.
_USUAL_ANGLES = np.exp(1j * np.radians([-45, -165, 75, -45, 0, -120, 120]))[:, None]


def per_unit_matrix(scene: Scene) -> Floats:
    """Currents by the largest of them, and each voltage by its own healthy value.

    Angles are in turns from the faulted phase's voltage just before the fault; on a line
    that was dead, or with no voltages, they count from its fault current.
    """
    ends_s = scene.inception_s + np.array(INSTANTS) / scene.frequency_hz
    rows = [*scene.order, 3, *(4 + phase for phase in scene.order)]
    phasors = phasors_at(scene.waveforms, ends_s, scene.frequency_hz)[rows]
    magnitudes = np.abs(phasors)
    magnitudes[:4] /= np.fmax.reduce(magnitudes[:3], axis=None)
    largest = np.fmax.reduce(magnitudes[4:], axis=None)
    healthy = magnitudes[4:, _LAST_BEFORE, None]
    live = bool((healthy > 0.1 * largest).all())
    magnitudes[4:] /= healthy if live else largest

    if live:
        reference = phasors[4, _LAST_BEFORE]
    else:
        reference = phasors[0, _LAST_BEFORE + 1] / _USUAL_ANGLES[0, 0]
    turns = np.angle(phasors / _USUAL_ANGLES / reference) / (2 * np.pi)
    matrix = as_columns(magnitudes, np.where(magnitudes > _NOISE_PU, turns, np.nan))
    return np.where(np.isfinite(matrix), matrix, np.nan)
