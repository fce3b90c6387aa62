"""The thresholds of travelling-wave location, each with its reason."""

from typing import NamedTuple


class TravellingWaveSettings(NamedTuple):
    """A spread is a standard deviation. Support is the summed weight of reflections that fit."""

    noise_margin: float = 8.0  # times the noise level, which noise alone does not reach
    transit_search: float = 3.4  # stated travel times: the round trip if miles were typed as km
    multiple_weight: float = 0.5  # of a later round trip, which looks much like the first

    # AC records and their bursts of waves.
    ac_min_rate_hz: float = 250e3  # a sample is then 600 m, about what phasors reach
    ac_min_samples: int = 64
    ac_max_rate_hz: float = 1.5e6  # instrument transformers pass little above 500 kHz
    front_smoothing_s: float = 1e-6
    min_smoothing_samples: float = 0.7  # with less, a front cannot be timed between samples
    foot_share: float = 0.2  # of a front's steepness: the lowest that ripple allows
    burst_shares: tuple[float, ...] = (0.4, 0.12, 0.03)  # of the steepest front; above interference
    quiet_s: float = 300e-6  # between two bursts; a substation rings for less
    max_bursts: int = 12
    onset_levels: tuple[float, ...] = (0.1, 0.25, 0.5)  # several, as a weak precursor may lead
    fault_burst_share: float = 0.2  # a weaker burst is a discharge or a distant stroke
    voltage_advantage: float = 10.0  # in clarity, before voltages are used: VTs pass fronts badly
    pattern_window_s: tuple[float, float] = (1.5e-3, 4e-3)  # any fault starts like a simpler one
    silent_mode_share: float = 0.15  # that unequal sensors and untransposed phases put there

    # AC reflections.
    reflection_smoothing_s: float = 2e-6  # a reflection has travelled further, and is slower
    ringing_s: float = 15e-6  # after a front, in which the station's ringing hides a second
    first_swing_share: float = 0.4  # of the largest swing of that ringing
    background_s: float = 50e-6  # before a reflection, where its background is measured
    ac_min_size: float = 0.02  # as a share of the first wave
    contrast: tuple[float, float] = (2.5, 6.0)  # times the background: ringing, and a new wave
    ac_max_reflections: int = 12
    other_sign_weight: float = 0.4  # a transformer or a line trap reverses the expected sign
    through_fault_weight: float = 0.7  # of the far end's reflection
    min_support: float = 0.1  # from which a reflection counts as present

    # AC location.
    length_spread: float = 0.01  # sag lengthens conductors, and lengths are rounded
    route_spread: float = 0.005  # sag is uneven, and towers are numbered along the route
    ac_alternative_share: float = 0.75  # of the best support: such a location is possible too
    clock_doubt_support: float = 1.0  # two good reflections, before the clocks are doubted
    clock_doubt_ratio: float = 3.0  # times the support of the clocks' own location
    hint_margin_pu: float = 0.02  # added to the phasors' interval, which misses one in ten

    # The first front on a DC line.
    dc_min_samples: int = 16
    dc_fault_share: float = 0.1  # of the voltage; ripple and converter control move it less
    dc_fault_within_s: float = 1e-3  # in this time
    dc_smoothing_samples: float = 1.0  # lets a parabola time a peak to a hundredth of a sample
    pulse_end_share: float = 0.7  # of a pulse's top
    slow_front_samples: int = 8  # a wider front has passed through a reactor
    forward_share: float = 0.5  # b against a; a wave from behind moves b only by the error of Zc
    sharp_front_samples: int = 3  # on each side of a smoothed front
    dc_min_size: float = 0.1  # as a share of the front; a filter's overshoot is less
    strong_peak_share: float = 0.7  # of the highest peak, which may be a multiple

    # DC reflections. A weight is 1 for the size that the first wave predicts.
    lag_spread_samples: float = 0.06  # from sampling a sharp front
    min_weight: float = 0.15
    convincing_weight: float = 0.5  # within half and twice the predicted size
    exact_weight: float = 0.85  # only a fault on the segment itself gives this
    far_multiple_weight: float = 0.7  # of the second round trip to the far end
    min_joint_reflection: float = 0.05  # a joint that reflects less is ignored
    opaque_joint_reflection: float = 0.4  # more than a tap of equal legs; it hides what is beyond
    slow_front_share: float = 0.05  # of the round trip: a slower front has no distinct reflection
    max_height: float = 1.15  # of the voltage; a higher first wave was raised by a joint

    # DC location.
    max_mismatch: float = 0.02  # of the fronts' energy; beyond it the location or model is wrong
    match_spread_samples: float = 0.03
    match_reflections: int = 4  # of each side, near which a match is sought
    dc_alternative_share: float = 0.85  # of the best support: such a location is possible too
    zone_round_trips: int = 5  # that the zone test needs to average the ringing out
    blind_fronts: int = 3  # front widths, within which a reflection may be a multiple
    height_spread: float = 0.03  # from the recorder's filter and the skin effect


SETTINGS = TravellingWaveSettings()
