"""The fixed thresholds of the models. Those that users may change are in theft/settings.py."""

from typing import NamedTuple


class ModelSettings(NamedTuple):
    """Unlike the calibration and the theft settings, these do not travel in a parameter set."""

    # Naming a cause.
    named_cause_probability: float = 0.7  # crews act on "probably"
    named_family_probability: float = 0.6  # clearly likelier than all other families together
    least_resistive_ohm: float = 5.0  # wood and flame have more, until an arc has bridged them
    # The chance that the model misreads a record, so that its answer means nothing.
    misread_share: float = 0.05
    misread_share_simulated: float = 0.2  # real faults differ from simulated ones in unknown ways
    misread_share_out_of_distribution: float = 0.6
    # On the metallic causes, once the theft alarm is raised. In simulation an alarm is some
    # hundreds of times likelier for them, but the model has seen part of its evidence.
    alarm_odds: float = 100.0

    # Evidence in words.
    most_observations: int = 5  # sentences; what a reader takes in at a glance
    notable_prior_odds: float = 1.5  # a weaker prior is applied, but is not worth a sentence
    most_flashover_ohm: float = 30.0  # of an arc in series with a poor tower footing
    most_metal_ohm: float = 2.0  # of a chain or a boom, with its way to earth
    far_from_peak_deg: float = 60.0  # the voltage is then under half of its peak
    notable_harmonic_share: float = 0.02  # less may come from the load or a CT
    notable_growth_share: float = 0.25  # less may be the generators' decrement, or an end opening
    clean_harmonic_share: float = 0.05  # of the 3rd in the first cycle, for its size to be trusted
    notable_unrest_ratio: float = 5.0  # to a healthy phase's change from cycle to cycle

    # Priors.
    least_primary_kv: float = 1.0  # a lower voltage is a secondary or a per-unit value
    feeder_cable_share: float = 0.1  # of faults, where no line file says whether there is a cable
    line_cable_share: float = 0.01  # the same from 50 kV up
    added_cause_share: float = 0.1  # a user adds a cause because it is common there
    least_unstated_share: float = 0.01  # left for the causes that a line file does not list
    default_events: int = 30  # so many labelled events count as much as the default shares
    line_events: int = 10  # and so many on one line count as much as all other lines
    prior_events: int = 20  # with so many, a cause's own pattern counts as much as the common one
    spread_hours: float = 1.5  # neighbouring hours are alike, so each event is spread this much
    spread_months: float = 1.0  # and so are neighbouring months

    # Lightning strokes.
    # A match in the first window, by a satellite clock, is nearly proof. The second allows for a
    # clock that drifts, or a list rounded to seconds; in a storm it often matches by chance.
    stroke_windows_s: tuple[float, ...] = (0.002, 1.0)
    stroke_within_km: float = 3.0  # several times a detection network's usual error
    storm_s: float = 600.0  # chance matches are judged from the strokes this long before and after
    most_stroke_odds: float = 200.0  # so that a match never overrules the waveforms completely
    sure_stroke_odds: float = 20.0  # a match this unlikely by chance holds a theft alarm back
    stroke_found_share: float = 0.7  # of lightning faults, with wrong clocks allowed for

    # Wildfire detections. The factors are judgements: no labelled data were at hand.
    fire_within_km: float = 2.0  # beyond the pixel's edge; a front moves, and so does smoke
    fire_within_s: float = 12 * 3600.0  # satellites pass about twice a day
    fire_odds: float = 30.0  # for a fire at the place; it falls with the length that is searched
    fire_reach_km: float = 20.0  # a longer run of line is that much likelier to meet one by chance
    fire_found_share: float = 0.5  # of faults by fire; cloud and small fires hide the rest

    # A list with nothing this near the line is of another region, or has its columns swapped.
    region_km: float = 200.0

    # Theft.
    same_fault_s: float = 0.25  # records this close show one fault: from two devices, or rescored
    arc_standard_errors: float = 2.0  # the margin by which an arc voltage is surely above or below
    most_metal_arc_share: float = 0.3  # of the shortest arc; real arcs have measured 1.0 of it
    resistance_bias_ohm: float = 0.5  # real flashovers have measured this much too low
    least_cable_arc_v: float = 200.0  # the arc is only as long as the insulation is thick
    maybe_cable_probability: float = 0.2  # from here on, an arc in a cable must be ruled out too
    unseen_infeed_ratio: float = 2.0  # the fault's current over one end's, where others may feed it

    # Processors round a probability by far less than this; a wrong model is off by far more.
    self_test_tolerance: float = 1e-3


SETTINGS = ModelSettings()
