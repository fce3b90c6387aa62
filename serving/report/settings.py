"""The tunables of a report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReportSettings:
    # Plots.
    waveform_values: int = 720_000  # in a whole report: about 2 MB, which still goes by e-mail
    lead_share: float = 0.2  # of a detailed window is before its mark; what follows matters more
    curve_points: int = 1500  # more than a plot has pixels
    min_locator_range_km: float = 1.0  # a narrower plot would magnify noise
    min_drawn_probability: float = 0.005  # a smaller one would read as 0%
    min_named_probability: float = 0.01  # a less likely cause is not named as a runner-up

    # The drawing of the line.
    max_close_up_share: float = 0.4  # of the leg; a wider view adds little to the whole line
    close_up_towers: int = 2  # shown beyond each end of the interval
    max_tower_names: int = 7  # that fit side by side on a telephone
    max_tower_ticks: int = 120  # more would merge into a band


SETTINGS = ReportSettings()
