"""A run of unhealthy cycles, and what can be said of it before it is judged."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from faultcause.pipeline.core import Flags, Floats
from faultcause.pipeline.detection.breaker_state import Poles
from faultcause.pipeline.detection.severity import Severity
from faultcause.pipeline.detection.sliding_dft import HOPS, PER_HOP, SAMPLES, Trace

# Voltages are per unit of the healthy one, and currents per unit of the load.
DIP = 0.05  # beyond what switching a load or a capacitor does
DEEP_DIP = 0.15  # beyond what a motor start or inrush is allowed to do
DISPLACED = 0.15  # V0, as earth-fault relays are set on unearthed systems
SURGE = 2.0  # added to the load; an overload adds less
PROMPT_S = 1.0  # protection ends a fault sooner than this, and an operator ends a load later

_LASTING_HOPS = 2 * HOPS  # a step of any size disturbs one cycle's phasors, and poles scatter
_HIGHEST_FOUR_WIRE_V = 25e3  # to earth; no load above it returns by a neutral
_HIGHEST_FAULT_OHM = 20e3  # twenty times dry wood's
_INRUSH = 0.15  # second harmonic, as transformer relays restrain on
_INRUSH_HOPS = 6 * HOPS  # a saturating CT recovers sooner
_LEAST_FUNDAMENTAL = 0.2  # of the power; a fully offset fault current has a third
_HARMONICS = np.exp(-2j * np.pi * np.outer(np.arange(SAMPLES), [1, 2]) / SAMPLES)


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The hops `first` to `stop` of a trace, over which it is far from healthy."""

    trace: Trace
    poles: Poles
    severity: Severity
    first: int
    stop: int
    cut_short: bool = False  # by something greater, so its own end was not seen
    judged_at: int | None = None  # the hop that stands for it, if not the worst

    @cached_property
    def peak(self) -> int:
        """The worst cycle, leaving out those that straddle an edge if there are others."""
        if self.judged_at is not None:
            return self.judged_at
        return self._inner.start + int(
            self.severity.level[self._inner.start : self._inner.stop].argmax()
        )

    @property
    def typical(self) -> int:
        """A cycle of middling severity, which a closing's first swings do not decide."""
        order = np.argsort(self.severity.level[self._inner.start : self._inner.stop])
        return self._inner.start + int(order[len(order) * 2 // 3])

    @property
    def amps(self) -> Floats:
        """Of each phase, at the peak."""
        return self.trace.amps[:, self.peak]

    @property
    def carrying(self) -> Flags:
        """The phases that carry most of the current at the peak."""
        return np.asarray(self.amps > 0.5 * self.amps.max())

    @property
    def duration_s(self) -> float:
        return self.trace.hop_s(self.stop) - self.trace.hop_s(self.first)

    @property
    def ended(self) -> bool:
        return self.stop < self.trace.hops and not self.cut_short

    @property
    def lasting(self) -> bool:
        return self.stop - self.first >= _LASTING_HOPS

    @property
    def prompt(self) -> bool:
        return self.ended and self.duration_s < PROMPT_S

    @property
    def fades(self) -> bool:
        """It dwindles, as a motor's current does, where a fault's is cut off."""
        late = max(self.stop - HOPS - 2, self.peak)
        return bool(self.severity.level[late] < 0.5 * self.severity.level[self.peak])

    @property
    def interrupted(self) -> bool:
        """A pole that was closed in it is open just after it."""
        after = self.poles.is_open[:, self.stop : self.stop + 2 * HOPS + 1].any(axis=1)
        return self.ended and bool((after & ~self.poles.is_open[:, self.peak]).any())

    @property
    def tripped(self) -> bool:
        return self.prompt and self.interrupted

    @property
    def passed(self) -> bool:
        """The line is in service just after it."""
        after = slice(self.stop, self.stop + 4 * HOPS)
        flowing = self.trace.amps[:, after].min(axis=0) > self.poles.dead_a
        in_service = bool((self.poles.in_service[after] & flowing).any())
        return self.ended and not self.interrupted and in_service

    @property
    def was_open(self) -> Flags:
        """The poles that were open just before it."""
        before = self.poles.is_open[:, max(self.first - 2 * HOPS - 2, 0) : max(self.first - 1, 1)]
        return np.asarray(before.any(axis=1))

    @property
    def three_wire(self) -> bool:
        """At this voltage no load draws a residual current."""
        return self.poles.healthy_v > _HIGHEST_FOUR_WIRE_V

    @property
    def dip_of_carrying(self) -> float:
        """The deepest dip among the phases that carry the current; an open one has no voltage."""
        rows = self.carrying & ~self.poles.is_open[:, self.peak]
        if not (self.trace.has_voltages and rows.any()):
            return 0.0
        between = self.trace.line_volts[:, self.peak][rows & rows[[1, 2, 0]]]
        lowest_v = min([*self.trace.volts[:, self.peak][rows], *between])
        return 1 - float(lowest_v) / self.poles.healthy_v

    @property
    def is_on_dead_line(self) -> bool:
        """No current ever flows, and the voltage was not healthy before: it may be anything."""
        poles, base = self.poles, self.severity.base
        least_a = max(2 * poles.dead_a, poles.healthy_v / _HIGHEST_FAULT_OHM)
        return bool(self.trace.amps.max() < least_a and (base is None or not poles.live[base]))

    @property
    def is_power_wave(self) -> bool:
        """Unlike a failing input's drift and steps, or a record of high frequencies alone."""
        trace, row = self.trace, int(self.amps.argmax())
        first, stop = max(self.peak - HOPS, 0), min(self.peak + 3 * HOPS, trace.hops)
        signal = trace.signals[row, first * PER_HOP : (stop - 1) * PER_HOP + SAMPLES]
        fundamental = np.square(trace.amps[row, first:stop]).mean()
        return trace.has_voltages or bool(
            fundamental > _LEAST_FUNDAMENTAL * np.square(signal).mean()
        )

    @property
    def is_inrush(self) -> bool:
        """Second harmonic in every cycle, with no very deep dip and no trip."""
        trace, base, first = self.trace, self.severity.base, self.first + HOPS
        stop = min(self.stop - (HOPS if self.ended else 0), first + _INRUSH_HOPS)
        if stop - first < HOPS or self.tripped or self.dip_of_carrying > 2 * DEEP_DIP:
            return False
        hops = np.arange(first, stop, HOPS // 2)
        cycles = trace.signals[:3, hops[:, None] * PER_HOP + np.arange(SAMPLES)]
        spectra = np.abs(cycles @ _HARMONICS) * math.sqrt(2) / SAMPLES
        load_a = 0 if base is None else trace.amps[:, base, None]
        added_a = np.maximum(spectra[..., 0] - load_a, 0).sum(axis=0)
        fundamental_a = np.maximum(added_a, self.severity.earth_a[hops])
        least_a = np.maximum(_INRUSH * fundamental_a, 3 * trace.noise_a)
        return bool((spectra[..., 1].sum(axis=0) > least_a).all())

    @property
    def _inner(self) -> range:
        spare = min(HOPS, (self.stop - self.first - 1) // 2)
        return range(self.first + spare, self.stop - (spare if self.ended else 0))
