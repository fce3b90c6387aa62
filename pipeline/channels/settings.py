"""The thresholds of channel mapping. A share is a fraction of the quantity that its note names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChannelSettings:
    """Every tunable threshold of the package, with its reason."""

    # Sampling
    fewest_per_cycle: float = 3.6  # SEL events have four samples a cycle, and track the frequency
    envelope_per_cycle: float = 7.5  # beside faster segments, slower ones hold only envelopes
    stamp_error_samples: float = 0.02  # time stamps this near an even grid are only rounded
    longest_hole_cycles: float = 0.3  # a sine through a hole's edges fails near half a cycle
    longest_dc_hole_samples: int = 8
    most_upsampling: int = 4  # joining a fast segment to a long slow one must not fill the memory
    least_skew_rad: float = 1e-3  # less does not change a phasor

    # Nominal frequency
    frequency_error: float = 0.08  # as far as a live system strays; under half of 50 to 60 Hz
    overruling_frequency_error: float = 0.03  # most channels this near overrule a stated one
    band_hz: tuple[float, float] = (12.0, 85.0)
    band_share: float = 0.3  # of a power-frequency channel's AC power
    shortest_spectrum_s: float = 0.045  # fewer cycles leave 50 and 60 Hz alike
    first_spectrum_s: float = 0.15  # nearly always enough, and before an opened line rings
    spectrum_rate_hz: int = 600
    most_spectra: int = 10  # channels

    # Channel check. Inrush, and saturated or offset currents, stay above the two power shares.
    fewest_cycles: int = 2  # with fewer, the signals can confirm nothing
    check_per_cycle: int = 16  # samples
    fundamental_of_all: float = 0.1
    fundamental_of_varying: float = 0.35

    # Choice of bay
    disturbed_share: float = 0.1  # of a set's peak; a smaller rise is a change of load
    interrupted_weight: float = 2.0  # a breaker that cuts the current counts as twice the current
    own_name_weight: float = 3.0  # for the line's name, or a relay's plain IA
    low_side_weight: float = 0.2  # about the ratio of a transformer
    other_plant_weight: float = 0.02
    rival_share: float = 0.8  # of the largest fault current; nearer sets are not told apart
    same_current_error: float = 0.05  # two CTs of one current agree this well
    live_voltage_share: float = 0.2  # of the highest set; less is pick-up, or another level
    neutral_error: float = 0.25  # a neutral CT against three phase CTs, even if one saturates
    unnamed_set_unbalance: float = 0.1
    swapped_surge: float = 3.0  # no voltage rises by this factor
    unwired_share: float = 0.05  # of the other phases' current
    highest_two_ct_v: float = 45e3  # to earth; above it every bay has three CTs
    lowest_dc_line_v: float = 500.0  # above station batteries, below traction and HVDC lines
    shortest_name_letters: int = 3  # "A" is a word of too many station names to tell an end by

    # Wiring
    load_unbalance: float = 0.15  # other sequences against the main one
    loaded_share: float = 0.005  # of the largest current; below it, angles are noise
    gain_error: float = 0.15  # no network runs this unbalanced
    least_gain: float = 0.1  # less is a blown fuse
    contact_slack_cycles: int = 3  # auxiliary contacts lead or lag the main ones
    open_pole_share: float = 0.02  # of the largest current, allowing for a CT's decaying tail

    # Scaling
    in_service_pu: tuple[float, float] = (0.85, 1.2)
    secondary_v: tuple[float, float] = (40.0, 140.0)  # to earth: 100/√3 V to 120 V, and a margin
    filtered_per_cycle: float = 8.5  # SEL relays store 4 or 8 filtered samples a cycle
    steady_change: float = 0.03  # of a healthy voltage, from one cycle to the next
    least_primary_a: float = 100.0  # a record whose largest current is less may be in kA too

    # Repair. A real impulse has passed the recorder's filter, so it disturbs its neighbours too.
    glitch_over_roughness: float = 16.0  # a glitch against the bends beside it
    glitch_reach_samples: int = 7  # on each side
    glitch_share: float = 0.5  # of the channel's mean size; less does no harm
    glitch_over_noise: float = 5.0  # times the mean bend; spares the work on a noisy channel
    real_step_counts: int = 8  # of the converter, whose last bit flickers on a dead line
    longest_dropout_cycles: float = 6.0  # no breaker opens and closes again as fast
    live_slope_share: float = 0.1  # of the slope of a sine with the channel's peak
    clipped_cycles: tuple[float, float] = (0.04, 0.75)  # less is harmless; more leaves no wave
    clipped_repeats: int = 2  # of the extreme value in the next sample; one is chance
    flank_cycles: float = 0.2
    fewest_flank_samples: int = 2


SETTINGS = ChannelSettings()
