import numpy as np
import pytest

from faultcause.pipeline.dsp import fit_phasors, from_sequences, to_sequences

PHASOR = 100 * np.exp(0.7j)


def signal(rate_hz, frequency_hz, decay_s):
    time_s = np.arange(round(0.12 * rate_hz)) / rate_hz
    angle = 2 * np.pi * frequency_hz * time_s
    steady = np.sqrt(2) * (PHASOR * np.exp(1j * angle)).real + 9 * np.cos(3 * angle + 1)
    return steady + 141 * np.exp(-time_s / decay_s)


@pytest.mark.parametrize("decay_s", [0.01, 0.03, 0.15])
@pytest.mark.parametrize(("rate_hz", "frequency_hz"), [(1000, 50), (1000, 60), (15360, 59.7)])
def test_a_full_offset_does_not_move_the_phasor(rate_hz, frequency_hz, decay_s):
    samples = round(1.5 * rate_hz / frequency_hz)
    found = fit_phasors(
        signal(rate_hz, frequency_hz, decay_s), rate_hz, frequency_hz, [0, 7], samples
    )
    assert np.abs(found - PHASOR).max() < 0.5


def test_a_balanced_set_is_positive_sequence():
    phases = PHASOR * np.exp(-2j * np.pi / 3 * np.arange(3))
    assert to_sequences(phases) == pytest.approx([0, PHASOR, 0])
    assert from_sequences(to_sequences(phases)) == pytest.approx(phases)
