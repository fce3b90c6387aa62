"""The tunables of a report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReportSettings:
    # The size of the file: about 2 MB in all, which still goes by e-mail.
    waveform_bytes: int = 1_850_000  # for the samples and status channels of a whole report
    min_sample_bytes: int = 400_000  # left to the samples, however many status channels there are
    segment_bytes: int = 4_500  # what a segment's controls, marks and notes take of that
    status_changes: int = 10_000  # in a whole report; a chattering contact is cut short
    detail_share: float = 0.8  # of a long record's values are whole samples around its marks
    lead_share: float = 0.2  # of a detailed window is before its mark; what follows matters more
    averaged_per_cycle: int = 256  # samples left of a wave record; the 13th harmonic loses 0.4%
    curve_points: int = 1500  # more than a plot has pixels

    # Time axes.
    max_gap_s: float = 2.0  # records further apart get an axis each
    max_shared_origin_s: float = 60.0  # a later axis counts from its own event, to stay readable
    margin_cycles: float = 2.5  # shown before and after an event; a phasor needs half of that
    change_cycles: float = 3.0  # shown of an event that has no end, such as an energisation
    wave_margin_share: float = 0.04  # of the line's round trip is shown around a wave's mark
    all_waves_margin_share: float = 0.2  # of their span, at each side: room for the marks' names
    longest_view_cycles: float = 20.0  # of a long fault; more would merge into a band
    phasor_cycles: float = 1.25  # the window of a phasor, as in phasors.js
    wave_view_s: float = 2e-3  # after the first wave, with no line: the round trip of 300 km
    slow_step_ratio: float = 1.5  # a longer step is a change of rate, not a rounded time stamp

    # Other plots.
    min_locator_range_km: float = 1.0  # a narrower plot would magnify noise
    min_drawn_probability: float = 0.005  # a smaller one would read as 0%
    min_named_probability: float = 0.01  # a less likely cause is not named as a runner-up

    # The drawing of the line.
    max_close_up_share: float = 0.4  # of the leg; a wider view adds little to the whole line
    close_up_towers: int = 2  # shown beyond each end of the interval
    max_tower_names: int = 7  # that fit side by side on a telephone
    max_tower_ticks: int = 120  # more would merge into a band


SETTINGS = ReportSettings()
