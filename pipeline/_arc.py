"""Whether a fault burned as an arc or flowed through metal."""

from faultcause.pipeline._features.fault_path import arc_voltage, healthy_peak_v
from faultcause.pipeline._features.scene import scene_of
from faultcause.pipeline._findings import Analysis, ArcVoltage
from faultcause.pipeline._incident import Fault

REACH_CYCLES = 7  # the fit takes no more
# Of the healthy crest: harmonics that a voltage transformer makes by itself.
DISTORTION_SHARE = 0.0005


def measure_arc(analysis: Analysis, fault: Fault) -> ArcVoltage | None:
    """The square wave in the fault's voltage, from the end with the least noise."""
    found = []
    for name, shot in fault.shots.items():
        scene = scene_of(analysis, Fault(fault.fault_type, {name: shot}), REACH_CYCLES)
        if scene and shot.waveforms.primary and (fit := arc_voltage(scene)):
            noise_v = fit[1] + DISTORTION_SHARE * healthy_peak_v(scene)
            found.append(ArcVoltage(fit[0], noise_v))
    return min((arc for arc in found if arc.noise_v > 0), key=lambda arc: arc.noise_v, default=None)
