"""Fault location and resistance from power-frequency phasors."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.location.arc_voltage import (
        least_arc_v as least_arc_v,
        may_be_cvt as may_be_cvt,
        measure_arc as measure_arc,
    )
    from faultcause.pipeline.location.calibration import (
        KnownFault as KnownFault,
        calibrate as calibrate,
    )
    from faultcause.pipeline.location.line_check import (
        check_by_travel_time as check_by_travel_time,
        check_line as check_line,
    )
    from faultcause.pipeline.location.locator import (
        cross_checked as cross_checked,
        locate as locate,
    )
    from faultcause.pipeline.location.methods import (
        FaultLoop as FaultLoop,
        composite as composite,
        composite_signal as composite_signal,
        dead_line as dead_line,
        estimated_remote as estimated_remote,
        known_source as known_source,
        long_line as long_line,
        novosel as novosel,
        phadke as phadke,
        reactance as reactance,
        replica_phasor as replica_phasor,
        takagi as takagi,
    )
    from faultcause.pipeline.location.sections import (
        find_section as find_section,
        is_usable as is_usable,
    )
    from faultcause.pipeline.location.towers import find_site as find_site
else:
    __getattr__ = lazy_face(__name__)
