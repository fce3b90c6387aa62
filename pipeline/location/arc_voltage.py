"""Whether a fault burned as an arc or flowed through metal."""

from faultcause.pipeline.core import Analysis, ArcVoltage, Fault, Trip
from faultcause.pipeline.features import arc_voltage, healthy_peak_v, scene_of

REACH_CYCLES = 7  # the fit takes no more
# Of the healthy crest: harmonics that a voltage transformer makes by itself.
DISTORTION_SHARE = 0.0005


def measure_arc(analysis: Analysis, trip: Trip) -> ArcVoltage | None:
    """The square wave in the fault's voltage, pooled over its ends and its first return."""
    fits = []
    for fault in (trip.fault, *trip.refaults[:1]):
        for name, shot in fault.measurements.items():
            scene = scene_of(analysis, Fault(fault.fault_type, {name: shot}), REACH_CYCLES)
            if scene and shot.waveforms.primary and (fit := arc_voltage(scene)):
                fits.append((fit[0], fit[1] + DISTORTION_SHARE * healthy_peak_v(scene)))
    weighted = [(value_v, noise_v**-2) for value_v, noise_v in fits if noise_v > 0]
    if not weighted:
        return None
    total = sum(weight for _, weight in weighted)
    return ArcVoltage(sum(value_v * weight for value_v, weight in weighted) / total, total**-0.5)
