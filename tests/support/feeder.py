"""A radial feeder's fault in closed form, the same in cycles whatever the frequency and rate."""

from dataclasses import replace

import numpy as np

from faultcause.pipeline.core.record import AnalogChannel, Record

PEAK_V = 66e3 * np.sqrt(2 / 3)
LOAD_A, FAULT_A = 150.0, 4000.0  # peaks
LOOP_OHM = complex(2.0, 5.0)  # from the relay to the fault
INCEPTION_CYCLES = 6.0


def feeder_record(
    *,
    phase=0,
    frequency_hz=50.0,
    rate_hz=6400.0,
    acb=False,
    after_peak_deg=20.0,
    arc_v=0.0,
    fault_cycles=5.0,
    gains=(1.0, 1.0, 1.0),
    voltages=True,
    start_ns=None,
):
    """One phase to earth, from `after_peak_deg` past its voltage's peak, until a trip."""
    time_s = np.arange(int(16 * rate_hz / frequency_hz)) / rate_hz
    since = 2 * np.pi * (time_s * frequency_hz - INCEPTION_CYCLES)
    angles = since + np.radians(after_peak_deg) - np.radians([0, 120, 240])[:, None]
    volts, amps = PEAK_V * np.cos(angles), LOAD_A * np.cos(angles - 0.3)

    lag = 1.2
    decay = np.cos(np.radians(after_peak_deg) - lag) * np.exp(-since.clip(0) / np.tan(lag))
    fault_a = FAULT_A * (np.cos(angles[0] - lag) - decay)
    slope_a = FAULT_A * (decay / np.tan(lag) - np.sin(angles[0] - lag))
    # The breaker opens at the first current zero after its time.
    due = since > 2 * np.pi * fault_cycles
    opened = np.logical_or.accumulate(due & (np.sign(fault_a) != np.sign(fault_a[due.argmax()])))
    burning = (since >= 0) & ~opened
    drop_v = LOOP_OHM.real * fault_a + LOOP_OHM.imag * slope_a + arc_v * np.tanh(fault_a / 100)
    volts[0] = np.where(burning, drop_v, volts[0])
    amps[0] += burning * fault_a
    amps *= ~opened

    rows = [(station - phase) * (-1 if acb else 1) % 3 for station in range(3)]
    channels = [AnalogChannel(f"I{n}", "A", amps[row]) for n, row in zip("ABC", rows, strict=True)]
    if voltages:
        scaled = zip("ABC", rows, gains, strict=True)
        channels += [AnalogChannel(f"V{n}", "V", gain * volts[row]) for n, row, gain in scaled]
    return Record(
        "feeder",
        time_s,
        tuple(channels),
        station="EAST",
        start_ns=start_ns,
        frequency_hz=frequency_hz,
    )


def burst_record(strikes_at_cycles, *, size_a=60.0, seed=0, start_ns=None):
    """Steady load with spikes on phase B, each a tenth of a cycle long: no fault to a relay."""
    random = np.random.default_rng(seed)
    time_s = np.arange(1280) / 4000
    angles = 2 * np.pi * 50 * time_s + random.uniform(0, 6) - np.radians([0, 120, 240])[:, None]
    amps = LOAD_A * np.cos(angles - 0.3) + random.normal(0, 0.3, angles.shape)
    for cycle in strikes_at_cycles:
        amps[1, int(80 * cycle) : int(80 * cycle) + 8] += size_a * np.hanning(8)
    channels = [AnalogChannel(f"I{n}", "A", row) for n, row in zip("ABC", amps, strict=True)]
    channels += [
        AnalogChannel(f"V{n}", "V", PEAK_V * np.cos(row))
        for n, row in zip("ABC", angles, strict=True)
    ]
    return Record(
        "burst", time_s, tuple(channels), station="EAST", start_ns=start_ns, frequency_hz=50.0
    )


def through_a_relay(record, cycles=1.0, units="VA"):
    """The output of a relay's sine filter over so many cycles, in a record that does not say so."""
    per_cycle = round(1 / (record.time_s[1] * record.frequency_hz))
    taps = round(cycles * per_cycle)
    sine = 2 / taps * np.sin(2 * np.pi * (np.arange(taps) + 0.5) / per_cycle)

    def filtered(values):
        return np.convolve(np.r_[values[per_cycle - taps + 1 : per_cycle], values], sine, "valid")

    analog = tuple(
        replace(channel, values=filtered(channel.values)) if channel.unit in units else channel
        for channel in record.analog
    )
    return replace(record, analog=analog)
