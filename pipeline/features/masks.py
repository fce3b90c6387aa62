"""Features that a record cannot give, although its samples would yield a number."""

import fnmatch
from functools import cache

from faultcause.pipeline.core import Waveforms

_OF_SCALE = ("*_a", "burning.*_ka", "*.arc_kv", "burning.*_ohm")
_OF_EARTH_CURRENT = ("*.earth_*", "*.zero_sequence")
_OF_NEUTRAL_VOLTAGE = ("*.neutral_*", "*.earth_direction")
# A relay's filter leaves the fundamental alone, and spreads every step over more than a cycle.
_OF_RAW_SAMPLES = (
    *("onset.*", "transients.*", "levels.offset", "*harmonic*", "*.roughness"),
    *("*.*arc_*", "*.misfit_pu", "*.voltage_third_pu", "*.voltage_fifth_pu"),
)


def blind_spots(waveforms: Waveforms, names: tuple[str, ...]) -> frozenset[str]:
    """Those of the names that must be masked for these waveforms."""
    lacks = (
        (not waveforms.primary, _OF_SCALE),
        (not waveforms.earth_currents, _OF_EARTH_CURRENT),
        (not waveforms.earth_voltages, _OF_NEUTRAL_VOLTAGE),
        (waveforms.filtered, _OF_RAW_SAMPLES),
    )
    return _matching(names, tuple(each for lacking, some in lacks if lacking for each in some))


@cache
def _matching(names: tuple[str, ...], patterns: tuple[str, ...]) -> frozenset[str]:
    return frozenset(name for pattern in patterns for name in fnmatch.filter(names, pattern))
