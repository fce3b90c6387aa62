"""The fixed thresholds of the models. Those that users may change are in theft/settings.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModelSettings:
    """Unlike the calibration and the theft settings, these do not travel in a parameter set."""

    # Evidence in words.
    most_observations: int = 5  # sentences; what a reader takes in at a glance
    notable_log_odds: float = 0.4  # a feature group counts if it moves the odds by about half
    notable_prior_odds: float = 1.5  # a weaker prior is applied, but is not worth a sentence
    notable_arc_over_misfit: float = 2.0  # a smaller square wave may be the fit's own error
    notable_growth_share: float = 0.1  # less comes from the generators' own decrement
    notable_unrest_ratio: float = 5.0  # to a healthy phase's change from cycle to cycle

    # Priors by hour and month.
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
    stroke_found_share: float = 0.7  # of lightning faults, with wrong clocks allowed for

    # Theft.
    same_fault_s: float = 0.25  # records this close show one fault: from two devices, or rescored
    no_arc_over_noise: float = 0.7  # metal stays under this nine times in ten, in simulation
    clear_arc_over_noise: float = 2.0  # from here on, the whole of `p3_arc_share` is taken off

    # Processors round a probability by far less than this; a wrong model is off by far more.
    self_test_tolerance: float = 1e-3


SETTINGS = ModelSettings()
