"""Whether a relay has filtered its samples, where its file does not say so.

A filter over a cycle or half a cycle passes no 3rd harmonic at all. Raw samples hold one wherever
a sine changes suddenly, as it does when a fault starts and when it is cleared.
"""

from faultcause.pipeline.core import TerminalMeasurement
from faultcause.pipeline.detection.settings import SETTINGS
from faultcause.pipeline.detection.sliding_dft import SAMPLES, SlidingDft
from faultcause.pipeline.dsp import edge_spectrum


def shows_filter(dft: SlidingDft, fault: TerminalMeasurement) -> bool:
    """Whether the edges of a fault prove a filter. False where they cannot tell."""
    waveforms = dft.waveforms
    if waveforms.rate_hz * waveforms.cycle_s < SETTINGS.third_harmonic_samples_per_cycle:
        return False
    at_inception = _gaps(dft, fault.inception_s)
    if not at_inception:
        return False
    at_clearing: list[float] | None = []
    if fault.clearing_s is not None:  # which is found at the end of a filter's ramp
        at_clearing = _gaps(dft, fault.clearing_s - SETTINGS.ramp_lead_cycles / dft.frequency_hz)
    if at_clearing is None:
        return False
    # One edge of the currents alone proves nothing: a DC offset smooths it too.
    gaps = at_inception + at_clearing
    return len(gaps) > 1 and min(gaps) < SETTINGS.filter_gap_share


def _gaps(dft: SlidingDft, time_s: float) -> list[float] | None:
    """An edge's 3rd harmonic over the frequencies beside it, in the currents and in any voltages.

    A slow fault or a series capacitor makes an edge smooth, but only a filter leaves a gap there.
    None if the edge is sharp, and empty if the record does not hold all of it.
    """
    spectrum = edge_spectrum(dft.signals, dft.sample_at(time_s), SAMPLES, (1, 2.5, 3, 3.5))
    if spectrum is None:
        return []
    gaps = []
    for first, below, third, above in spectrum.reshape(-1, 3, 4).max(axis=1).tolist():
        if third >= SETTINGS.sharp_edge_share * first:
            return None
        gaps.append(2 * third / (below + above))
    return gaps
