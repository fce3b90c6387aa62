"""The rows of a data file, and their times from the rates, time stamps and sample numbers."""

from typing import NamedTuple

import numpy as np

from faultcause.pipeline.core import Flags, Floats, InputError
from faultcause.pipeline.formats.comtrade.config import Config
from faultcause.pipeline.formats.settings import SETTINGS
from faultcause.pipeline.formats.signals import power_shares


class Samples(NamedTuple):
    """NaN marks whatever is missing. The arrays are new, so the reader scales them in place."""

    numbers: Floats
    stamps: Floats
    analog: Floats  # (channels, samples), unscaled
    status: Flags  # (channels, samples); no rows if the file's status columns are unusable
    data_type: str
    warnings: tuple[str, ...] = ()


def time_axis(samples: Samples, config: Config, source: str) -> tuple[Floats, list[str]]:
    """Seconds from the first sample. The rates set the steps, and the time stamps show gaps."""
    count = len(samples.numbers)
    segments = rate_segments(config, count)
    if count == 1:
        return np.zeros(1), []
    if not segments or (config.stamps_come_first and (np.diff(samples.stamps) > 0).all()):
        time_s, warnings = _from_stamps(samples.stamps, config.tick_s, source)
    else:
        time_s, warnings = _from_rates(segments, samples, config.tick_s)
    if factor := _time_factor(time_s, samples, config, has_rate=bool(segments)):
        time_s = time_s * factor
        warnings = [
            f"Its times were multiplied by {factor:.6g}, as only then do its waves have the "
            f"declared {config.frequency_hz:g} Hz."
        ]
    if not (time_s[-1] < SETTINGS.max_duration_s and np.diff(time_s).min() > SETTINGS.min_step_s):
        raise InputError(source, "its sample rates and time stamps give no usable time axis")
    return time_s, warnings


def _time_factor(time_s: Floats, samples: Samples, config: Config, has_rate: bool) -> float | None:
    """The factor by which the time axis is wrong, if the waves show that it is.

    They are asked only where the file leaves doubt: the stamps contradict the rate, or stand
    alone, so that nothing confirms their unit.
    """
    last = min(len(time_s), SETTINGS.spectrum_samples) - 1
    step_s = float(time_s[last]) / last
    if has_rate:
        stamp_step_s = (samples.stamps[last] - samples.stamps[0]) * config.tick_s / last
        factors = [float(stamp_step_s / step_s)]
        if not abs(factors[0] - 1) > SETTINGS.spectrum_band:
            return None
    else:
        factors = [1e-3, 1e3, 1e6]  # nanoseconds, milliseconds or seconds for microseconds
    step_cycles = config.frequency_hz * step_s
    fewest, most = SETTINGS.usual_per_cycle
    factors = [factor for factor in factors if 1 / most < step_cycles * factor < 1 / fewest]
    if not factors:
        return None
    cycles = [step_cycles * factor for factor in (1.0, *factors)]
    as_read, *shares = power_shares(samples.analog, cycles)
    best = int(np.argmax(shares))
    return factors[best] if as_read < SETTINGS.min_fundamental_share < shares[best] else None


def declared_samples(config: Config, count: int) -> int:
    """How many samples the configuration promises, or 0; `count` is how many there are."""
    return sum(length for _, length in rate_segments(config, count)) or config.rates[-1][1]


def rate_segments(config: Config, count: int | None = None) -> list[tuple[float, int]]:
    """Each rate with its number of samples; none if the record goes by its time stamps."""
    ends = [last for _, last in config.rates]
    # Some devices give each segment's length where its last sample belongs.
    used = [end for end in ends if end]
    are_lengths = ends[-1] != count and (sum(ends) == count or used != sorted(used))
    segments, done = [], 0
    for rate_hz, last in config.rates:
        length = last if are_lengths else last - done
        if length > 0:
            segments.append((rate_hz, length))
            done += length
    segments = segments or [(config.rates[0][0], 0)]
    usable = all(1 / SETTINGS.max_duration_s < hz < 1 / SETTINGS.min_step_s for hz, _ in segments)
    return segments if usable else []


def _from_rates(
    segments: list[tuple[float, int]], samples: Samples, tick_s: float
) -> tuple[Floats, list[str]]:
    """Each sample follows the one before by the period of its own segment."""
    count = len(samples.numbers)
    time_s = np.arange(count, dtype=float)
    done = 0
    for index, (rate_hz, length) in enumerate(segments):
        part = time_s[done : None if index == len(segments) - 1 else min(done + length, count)]
        if done:
            part -= done - 1
        part /= rate_hz
        if done:
            part += time_s[done - 1]
        done += len(part)

    stamps_s = (samples.stamps[-1] - samples.stamps[0]) * tick_s
    is_even = samples.numbers[-1] - samples.numbers[0] == count - 1
    if is_even and (not stamps_s > 0 or abs(stamps_s - time_s[-1]) <= 2 * tick_s):
        return time_s, []
    return _with_gaps(time_s, samples, tick_s)


def _with_gaps(time_s: Floats, samples: Samples, tick_s: float) -> tuple[Floats, list[str]]:
    """The declared time axis, opened where the device paused or rows were lost."""
    steps_s = np.diff(time_s)
    stamp_steps_s = _stamp_steps(samples.stamps) * tick_s
    number_steps = np.diff(samples.numbers)
    agree = np.abs(stamp_steps_s - steps_s) <= np.maximum(
        SETTINGS.step_tolerance * steps_s, 1.5 * tick_s
    )
    # Devices differ on which rate the step between two segments takes, so only stamps can say.
    changes_rate = np.abs(np.diff(steps_s, prepend=steps_s[0])) > SETTINGS.rate_tolerance * steps_s
    warnings = []
    if agree[~changes_rate].mean() >= SETTINGS.min_agreeing_share:
        # One wrong stamp spoils two steps in a row, where a real gap spoils one.
        beside = np.concatenate([[True], agree | changes_rate, [True]])
        is_real = (~agree | changes_rate) & beside[:-2] & beside[2:] & (stamp_steps_s > tick_s)
        true_s = np.where(is_real, stamp_steps_s, steps_s)
    else:
        counts_up = (number_steps == 1).mean() >= SETTINGS.min_agreeing_share and (
            number_steps >= 1
        ).all()
        true_s = steps_s * number_steps if counts_up else steps_s
        warnings += _rate_warnings(stamp_steps_s / steps_s)
    if (gaps := (true_s > (1 + SETTINGS.step_tolerance) * steps_s) & ~changes_rate).any():
        lost_s = (true_s - steps_s)[gaps].sum()
        warnings.append(f"Gaps in the recording: {gaps.sum():,}, of {lost_s:.6g} s in all.")
    return time_s + np.concatenate([[0.0], np.cumsum(true_s - steps_s)]), warnings


def _rate_warnings(ratios: Floats) -> list[str]:
    """`ratios` are the stamps' steps over the declared ones."""
    if not (ratios > 0).all():
        return []
    ratio = float(np.median(ratios))
    # A factor of a thousand means only that the stamps' unit is wrong.
    if any(abs(ratio / unit - 1) < SETTINGS.rate_tolerance for unit in (1e-3, 1, 1e3)):
        return []
    return [f"The time stamps' steps are {ratio:.4g} times the sample rate's; the rate was used."]


def _stamp_steps(stamps: Floats) -> Floats:
    """The steps between stamps, through any overflow of a 16-bit or 32-bit counter."""
    steps = np.diff(stamps)
    span = np.fmax.reduce(stamps) - np.fmin.reduce(stamps)
    period = 2.0**16 if span < 2**16 else 2.0**32
    steps[steps < -period / 2] += period
    return steps


def _from_stamps(stamps: Floats, tick_s: float, source: str) -> tuple[Floats, list[str]]:
    known = np.flatnonzero(~np.isnan(stamps))
    steps = _stamp_steps(stamps[known]) if len(known) > 1 else np.zeros(1)
    ticks = np.concatenate([[0.0], np.cumsum(steps)])
    if len(known) == len(stamps) and (steps > 0).all():
        return ticks * tick_s, []

    # Keep the stamps that lie in order between their neighbours, and space the rest evenly.
    rises = np.concatenate([[True], steps > 0])
    in_order = rises & np.concatenate([steps >= 0, [True]])
    in_order[1:] &= steps >= 0
    at, kept = known[in_order[: len(known)]], ticks[: len(known)][in_order[: len(known)]]
    if len(kept) < 2 or (np.diff(kept) <= 0).any():
        raise InputError(
            source,
            "its configuration gives no sample rate and its time stamps do not rise; "
            "put the rate in the .cfg file",
        )
    index = np.arange(len(stamps))
    mean_step = (kept[-1] - kept[0]) / (at[-1] - at[0])
    ticks = np.interp(index, at, kept) + mean_step * (index - np.clip(index, at[0], at[-1]))
    warning = (
        f"{len(stamps) - len(at):,} time stamps are missing or out of order, and were interpolated."
    )
    return (ticks - ticks[0]) * tick_s, [warning]
