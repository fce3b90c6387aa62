"""Fault detection in the waveforms of one terminal."""

from faultcause.pipeline.detection.phase_selection import (
    Change as Change,
    select_phases as select_phases,
)
from faultcause.pipeline.detection.sightings import Sighting as Sighting
from faultcause.pipeline.detection.sliding_dft import (
    HOPS as HOPS,
    NOTCH as NOTCH,
    PER_HOP as PER_HOP,
    SAMPLES as SAMPLES,
    Trace as Trace,
    first_true as first_true,
    notched as notched,
)
from faultcause.pipeline.detection.views import State as State, View as View, view as view
