"""Fault location and resistance from power-frequency phasors."""

from faultcause.pipeline.location.arc_voltage import (
    fit_arc_voltage as fit_arc_voltage,
    measure_arc as measure_arc,
)
from faultcause.pipeline.location.calibration import (
    KnownFault as KnownFault,
    calibrate as calibrate,
)
from faultcause.pipeline.location.chooser import locate as locate
from faultcause.pipeline.location.cross_check import cross_checked as cross_checked
from faultcause.pipeline.location.loops import FaultLoop as FaultLoop
from faultcause.pipeline.location.multi_ended import (
    composite as composite,
    composite_signal as composite_signal,
    long_line as long_line,
)
from faultcause.pipeline.location.single_ended import (
    dead_line as dead_line,
    estimated_remote as estimated_remote,
    known_source as known_source,
    novosel as novosel,
    phadke as phadke,
    reactance as reactance,
    replica_phasor as replica_phasor,
    takagi as takagi,
)
from faultcause.pipeline.location.towers import find_site as find_site
