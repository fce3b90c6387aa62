"""Fault location from travelling waves, on DC links and in the MHz records of AC lines."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.travelling_wave.ac import locate_ac as locate_ac
    from faultcause.pipeline.travelling_wave.ac_arrivals import arrival_distance as arrival_distance
    from faultcause.pipeline.travelling_wave.dc import locate_dc as locate_dc
    from faultcause.pipeline.travelling_wave.dc_methods import (
        correlation_distance as correlation_distance,
        split_waves as split_waves,
        wave_direction as wave_direction,
        zone_test as zone_test,
    )
    from faultcause.pipeline.travelling_wave.fronts import is_wave_record as is_wave_record
    from faultcause.pipeline.travelling_wave.paths import WaveFinding as WaveFinding
else:
    __getattr__ = lazy_face(__name__)
