"""Exact transients of lossy lines, by nodal analysis and a numerical Laplace transform.

It shares no code with the methods or the simulator, and needs no time step that divides a delay.
"""

from dataclasses import replace

import numpy as np

from faultcause.pipeline.core.line import Line, Mode, Segment
from faultcause.pipeline.core.waveforms import Waveforms

DC_CABLE = Mode(0.007773, 0.05, 240.0)
DC_OVERHEAD = Mode(0.012, 0.92, 12.6)
OVERHEAD = Mode(0.0894, 1.292, 8.913), Mode(0.383, 4.241, 6.074)
CABLE = Mode(0.04, 0.4, 200.0), Mode(0.15, 0.5, 200.0)
CLOSED_S = 100.0  # the conductance of a closed pole or an uncut conductor
OVERSAMPLING = 4


def dc_line(*spans, uncertainty=0.05):
    """A DC line from (start, end, km) or (start, end, km, mode)."""
    segments = [Segment(a, b, km, *[(*mode, DC_CABLE)[0]] * 2) for a, b, km, *mode in spans]
    return _line("dc", 300.0, 0.0, segments, uncertainty)


def ac_line(*spans, kv=230.0, uncertainty=0.5):
    """An AC line from (start, end, km) or (start, end, km, "cable")."""
    segments = [
        Segment(a, b, km, *(CABLE if kind else OVERHEAD), *kind) for a, b, km, *kind in spans
    ]
    return _line("ac", kv, 60.0, segments, uncertainty)


def misstated(line, inductance=1.0, capacitance=1.0, uncertainty=10.0):
    """The line as a file with wrong constants would give it."""

    def scaled(mode):
        return Mode(
            mode.r_ohm_per_km, mode.l_mh_per_km * inductance, mode.c_nf_per_km * capacitance
        )

    segments = [replace(s, positive=scaled(s.positive), zero=scaled(s.zero)) for s in line.segments]
    return replace(line, segments=tuple(segments), impedance_uncertainty_percent=uncertainty)


def _line(kind, kv, frequency_hz, segments, uncertainty):
    nodes = [node for segment in segments for node in (segment.start, segment.end)]
    terminals = tuple(node for node in nodes if nodes.count(node) == 1)
    return Line("test", kind, kv, frequency_hz, terminals, tuple(segments), uncertainty)


class Network:
    """A line opened at a site, between the nodes "near" and "far", as admittances over s."""

    def __init__(self, line, site, rate_hz, duration_s):
        self.rate_hz, self.samples = rate_hz, round(duration_s * rate_hz)
        self.size = 64 * int(np.ceil(1.3 * self.samples * OVERSAMPLING / 64))
        self.time_s = np.arange(self.size) / (rate_hz * OVERSAMPLING)
        self.damping = 9 / self.time_s[-1]
        self.s = self.damping + 2j * np.pi * np.fft.rfftfreq(self.size, self.time_s[1])
        self.phases = 1 if line.kind == "dc" else 3
        index, distance_km = site
        split = line.segments[index]
        self.spans = [
            *(segment for segment in line.segments if segment is not split),
            replace(split, end="near", length_km=distance_km),
            replace(split, start="far", length_km=split.length_km - distance_km),
        ]
        for bank in line.series_capacitors:  # each leads into the span that starts at its node
            self.spans = [
                replace(span, start=f"{bank.node}+") if span.start == bank.node else span
                for span in self.spans
            ]
        self.nodes = sorted(
            {"bus", *line.terminals} | {n for span in self.spans for n in (span.start, span.end)}
        )
        count = len(self.nodes) * self.phases
        self.matrix = np.tile(1e-12 * np.eye(count, dtype=complex), (len(self.s), 1, 1))
        for span in self.spans:
            own, mutual = self._admittances(span)
            for one, other in ((span.start, span.end), (span.end, span.start)):
                self.matrix[:, self.at(one), self.at(one)] += own
                self.matrix[:, self.at(one), self.at(other)] += mutual
        for bank in line.series_capacitors:
            siemens = self.s / (2 * np.pi * line.frequency_hz * bank.x_ohm)
            self.join(bank.node, f"{bank.node}+", np.outer(siemens, np.ones(3)))

    def at(self, node):
        first = self.nodes.index(node) * self.phases
        return slice(first, first + self.phases)

    def shunt(self, node, impedance_ohm):
        self.matrix[:, self.at(node), self.at(node)] += np.multiply.outer(
            1 / impedance_ohm, np.eye(self.phases)
        )

    def join(self, one, other, conductances_s):
        diagonal = np.asarray(conductances_s)[..., None] * np.eye(self.phases)
        for a, b, sign in ((one, one, 1), (other, other, 1), (one, other, -1), (other, one, -1)):
            self.matrix[:, self.at(a), self.at(b)] += sign * diagonal

    def solve(self, injections):
        currents = np.zeros(self.matrix.shape[:2], complex)
        for node, values in injections.items():
            currents[:, self.at(node)] = values
        return np.linalg.solve(self.matrix, currents[..., None])[..., 0]

    def line_current(self, voltages, node, toward=None):
        """The current from a node into its span, or into the one that does not go `toward`."""
        span = next(
            s for s in self.spans if node in (s.start, s.end) and toward not in (s.start, s.end)
        )
        own, mutual = self._admittances(span)
        other = span.end if span.start == node else span.start
        flow = own @ voltages[:, self.at(node), None] + mutual @ voltages[:, self.at(other), None]
        return flow[..., 0]

    def in_time(self, spectra):
        taper = np.cos(np.linspace(0, np.pi / 2, len(self.s))) ** 2
        values = np.fft.irfft(spectra.T * taper, self.size) / self.time_s[1]
        return values * np.exp(self.damping * self.time_s)

    def transform(self, values):
        return np.fft.rfft(values * np.exp(-self.damping * self.time_s)).T * self.time_s[1]

    def sampled(self, spectra, delay_s=0.0):
        """Through a second-order anti-aliasing filter."""
        ratio = self.s / (2 * np.pi * 0.4 * self.rate_hz)
        response = np.exp(-self.s * delay_s) / (1 + np.sqrt(2) * ratio + ratio**2)
        return self.in_time(spectra * response[:, None])[:, ::OVERSAMPLING][:, : self.samples]

    def _admittances(self, span):
        parts = []
        for mode in (span.positive, span.zero):
            series = mode.r_ohm_per_km + self.s * mode.l_mh_per_km * 1e-3
            surge = np.sqrt(series / (self.s * mode.c_nf_per_km * 1e-9))
            decay = np.exp(-series / surge * span.length_km)
            parts.append(np.array([1 + decay**2, -2 * decay]) / (surge * (1 - decay**2)))
        earth = np.full((self.phases, self.phases), 1 / self.phases)
        aerial = np.eye(self.phases) - earth
        return np.multiply.outer(parts[0], aerial) + np.multiply.outer(parts[1], earth)


def reactor(s):
    return 1.0 + 0.1 * s


def capacitor(s):
    return 0.05 + 1 / (s * 1e-3)


def busbar(s):
    """Three more lines, and the station's capacitance."""
    return 1 / (1 / 130 + s * 5e-9)


def fault_records(
    line,
    site,
    resistance_ohm,
    *,
    rate_hz,
    duration_s,
    behind,
    phases="A",
    measured=None,
    noise=1e-4,
    seed=0,
):
    """Each terminal's record of a fault at (segment, km), with true clocks and unequal starts.

    `measured` maps nodes to record, if not the terminals, to the neighbour that is behind them.
    """
    random = np.random.default_rng(seed)
    network = Network(line, site, rate_hz, duration_s)
    network.join("near", "far", np.full(network.phases, 1e5))
    for terminal in line.terminals:
        network.shunt(terminal, behind(network.s))
    peak_v = line.nominal_kv * 1e3 * (1.0 if line.kind == "dc" else np.sqrt(2 / 3))
    path = np.zeros(network.phases)
    path[["ABC".index(phase) for phase in phases]] = [1, -1][: len(phases)]
    # The fault strikes near the peak of the voltage across it.
    shifts = np.exp(-2j * np.pi / 3 * np.arange(network.phases))
    steady_v = peak_v * shifts * np.exp(-1j * np.angle(path @ shifts))
    omega = 2 * np.pi * line.frequency_hz
    conductance = np.outer(path, path) / max(resistance_ohm, 1e-3)
    network.matrix[:, network.at("near"), network.at("near")] += conductance
    before = np.outer(network.s / (network.s**2 + omega**2), steady_v.real)
    voltages = network.solve({"near": -before @ conductance})

    records = []
    for node, toward in (measured or dict.fromkeys(line.terminals)).items():
        lead_ns = round(duration_s * random.uniform(0.15, 0.2) * 1e9)
        time_s = np.arange(network.samples) / rate_hz - lead_ns / 1e9
        load_v = np.outer(steady_v, np.exp(1j * omega * time_s)).real
        flow_a = load_v / 300 * (1 if not records else -1)
        voltages_v = load_v + network.sampled(voltages[:, network.at(node)], lead_ns / 1e9)
        change_a = network.sampled(network.line_current(voltages, node, toward), lead_ns / 1e9)
        voltages_v += random.normal(0, noise * peak_v, voltages_v.shape)
        currents_a = flow_a + change_a + random.normal(0, noise * 2e3, change_a.shape)
        records.append(
            Waveforms(
                node,
                node,
                rate_hz,
                line.frequency_hz,
                currents_a,
                voltages_v,
                start_ns=10**18 - lead_ns,
            )
        )
    return records


def energised(
    line,
    site,
    cut_phases="",
    *,
    rate_hz=32e3,
    terminal=None,
    source_h=0.04,
    reactors_h=None,
    records_reactor=False,
    earthed=None,
    bus_side=False,
    cvt_q=0.0,
    noise_a=0.05,
    seed=0,
):
    """The record of closing one end's poles in turn onto a dead line, and when the first closed.

    `earthed` is a node, "near" or "far" of the site, a phase, and its resistance to earth.
    """
    random = np.random.default_rng(seed)
    terminal = terminal or line.terminals[0]
    network = Network(line, site, rate_hz, 0.06)
    s, omega = network.s, 2 * np.pi * line.frequency_hz
    network.join("near", "far", [0.0 if phase in cut_phases else CLOSED_S for phase in "ABC"])
    source_ohm = 1 / (1 / (source_h * (s + omega / 15)) + 1 / 1500)
    network.shunt("bus", source_ohm)
    for node, henry in (reactors_h or {}).items():
        network.shunt(node, henry * (s + 1.0))
    if earthed:
        row = network.at(earthed[0]).start + "ABC".index(earthed[1])
        network.matrix[:, row, row] += 1 / earthed[2]

    angles = random.uniform(0, 2 * np.pi) - 2 * np.pi / 3 * np.arange(3)
    peak_v = line.nominal_kv * 1e3 * np.sqrt(2 / 3)
    emf_v = peak_v * np.cos(omega * network.time_s + angles[:, None])
    changes = np.zeros(network.matrix.shape[:2], complex)
    closings_s = 0.008 + random.permutation([0.0, *random.uniform(0, 2e-3, 2)])
    for phase in np.argsort(closings_s):
        # Closing a pole adds the source that cancels the voltage across it.
        across = changes[:, network.at("bus")] - changes[:, network.at(terminal)]
        gap_v = (emf_v + network.in_time(across)) * (network.time_s >= closings_s[phase])
        pole = CLOSED_S * (np.arange(3) == phase)
        network.join("bus", terminal, pole)
        drive = network.transform(gap_v) * pole
        changes += network.solve({"bus": -drive, terminal: drive})

    currents_a = network.sampled(-changes[:, network.at("bus")] / source_ohm[:, None])
    measured = changes[:, network.at(terminal)]
    if bus_side:
        measured = changes[:, network.at("bus")] + network.transform(emf_v)
    voltages_v = network.sampled(measured / (1 + cvt_q * (s / omega + omega / s))[:, None])
    currents_a += random.normal(0, noise_a, currents_a.shape)
    voltages_v += random.normal(0, 2e-4 * peak_v, voltages_v.shape)
    waveforms = Waveforms("test", terminal, rate_hz, line.frequency_hz, currents_a, voltages_v)
    if records_reactor:
        reactor_ohm = reactors_h[terminal] * (s + 1.0)
        reactor_a = network.sampled(changes[:, network.at(terminal)] / reactor_ohm[:, None])
        waveforms = replace(waveforms, reactor_a=reactor_a)
    return waveforms, float(closings_s.min())
