"""The thresholds of the features."""

from typing import NamedTuple


class FeatureSettings(NamedTuple):
    """Stored models were trained with these values, so a change needs new feature names."""

    # The feature window.
    reach_cycles: float = 15  # each way; holds the bursts before a fault, and a slow clearing
    search_cycles: float = 1000  # how far into a record with no fault a disturbance is sought

    # The per-unit matrix.
    least_angle_pu: float = 0.01  # a smaller phasor's angle is noise, so it is masked
    live_share: float = 0.1  # of the largest voltage, which each phase of a live line exceeds

    # The line and the fault. A point is 1/32 of a cycle.
    lowest_kv: float = 3.0  # no line runs below this, so a lower reading is secondary or unscaled
    settling_points: int = 8  # after inception, travelling waves and CVTs still disturb these
    least_steady_points: int = 35  # a cycle, and a margin for taking differences

    # What a record must have to show a feature.
    waveshape_samples_per_cycle: float = 11.5  # for edges and the 3rd harmonic
    fifth_harmonic_samples_per_cycle: float = 15.5

    # Inception, and the load before it.
    guard_points: int = 2  # inception is known no better, and a recorder's filter spreads it
    risen_share: float = 0.7  # of the fault current's peak, at which its rise time ends
    burst_over_quiet: float = 8.0  # a burst is this many times the quietest half cycle's change
    burst_share: float = 0.05  # and also this share of the fault current
    resolution_share: float = 1e-4  # of the fault current; about one step of a recorder's converter

    # Any disturbance.
    horizon_cycles: int = 12  # what most recorders keep after a trigger
    raised_over_load: float = 1.5  # a current this many times the load counts as raised
    strike_share: float = 0.25  # of the sharpest edge, for another edge to count as a strike
    dead_pu: float = 1e-6  # a smaller voltage is rounding, and has no angle
    collapse_pu: float = 0.3  # a voltage this far below its healthy wave is held down by a fault

    # The features' errors, which no model reads.
    error_draws: int = 24  # give a standard error to about 15%
    quiet_cycle_quantile: float = 0.2  # most records are healthy or dead for this share of the time
    cvt_harmonic_error: float = 0.3  # a share; a CVT is tuned to the power frequency alone


SETTINGS = FeatureSettings()
