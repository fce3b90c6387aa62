"""The simulator's networks in ngspice, modelled in another way so that the two check each other.

Lines are ladders in the phase domain with an earth-return conductor, where the engine uses
travelling waves in Clarke's modes. ngspice starts from rest and raises its sources slowly.
"""

import math
import shutil
import subprocess
from itertools import count, pairwise

import numpy as np
import pytest
from scipy import signal

from faultcause.datasets.emt.modes import mutual_nf_per_km
from faultcause.datasets.emt.network import HARMONICS, Pole, Rlc

needs_ngspice = pytest.mark.skipif(
    shutil.which("ngspice") is None, reason="ngspice is absent; install Debian's package"
)
CLOSED_SIEMENS = 500


def phase_nodes(buses):
    return [f"{bus}{phase}" for bus in buses for phase in range(3)]


def beyond(value, knee):
    """An expression for how far a value lies outside ±knee."""
    return f"(max({value}-{knee},0)+min({value}+{knee},0))"


class Netlist:
    """A bus `x` is the nodes x0, x1 and x2 and its local earth xe."""

    def __init__(self, edge_s):
        self.cards = ["network"]
        self.numbers = count()
        self.edge_s = edge_s

    def add(self, kind, *words):
        self.cards.append(" ".join([f"{kind}{next(self.numbers)}", *map(str, words)]))

    def node(self):
        return f"n{next(self.numbers)}_"

    def series(self, a, b, r_ohm, l_h=0.0, c_f=math.inf):
        parts = [
            part for part in zip("RLC", (r_ohm, l_h, c_f), strict=True) if 0 < part[1] < math.inf
        ]
        parts = parts or [("R", 1e-5)]
        nodes = [a, *(self.node() for _ in parts[1:]), b]
        for (kind, value), (start, stop) in zip(parts, pairwise(nodes), strict=True):
            self.add(kind, start, stop, value)

    def star(self, nodes, earth, element):
        """The star point's branch makes up the difference between the two sequences."""
        point, (positive, zero) = self.node(), element
        for node in nodes:
            self.series(node, point, *positive)
        if zero is None:
            self.series(point, earth, 1e7)
        else:
            assert zero.c_f == positive.c_f and zero.r_ohm >= positive.r_ohm
            self.series(
                point, earth, (zero.r_ohm - positive.r_ohm) / 3, (zero.l_h - positive.l_h) / 3
            )

    def ladder(self, a, b, segment, length_km, section_km, frequency_hz):
        """`a` and `b` name a bus on each circuit. Two circuits share the first one's earth."""
        sections = max(round(length_km / section_km), 1)
        km = length_km / sections
        ohm, mh, nf = segment.phase_matrices()
        mutual = segment.mutual_ohm_per_km / 3 if len(a) > 1 else 0j
        mutual_mh = 1e3 * mutual.imag / (math.tau * frequency_hz) if mutual else 0.0
        ohm, mh, nf = (
            np.kron(np.eye(len(a)), own) + np.kron(1 - np.eye(len(a)), np.full((3, 3), between))
            for own, between in (
                (ohm, mutual.real),
                (mh, mutual_mh),
                (nf, -mutual_nf_per_km(segment, 3 * mutual_mh) / 3),
            )
        )
        # What all conductors share goes into the earth conductor, and couplings make up the rest.
        earth_ohm, earth_mh = ohm[0, 1], mh[0, 1] if len(a) == 1 else mutual_mh
        ohm, mh = ohm - earth_ohm, mh - earth_mh
        places = [a, *([self.node() for _ in a] for _ in range(sections - 1)), b]
        for start, stop in pairwise(places):
            self.conductors(phase_nodes(start), phase_nodes(stop), ohm * km, mh * km * 1e-3)
            self.series(f"{start[0]}e", f"{stop[0]}e", earth_ohm * km, earth_mh * km * 1e-3)
        for place in places:
            farads = nf * km * 1e-9 * (0.5 if place in (a, b) else 1)
            nodes = phase_nodes(place)
            for row, node in enumerate(nodes):
                self.add("C", node, f"{place[0]}e", farads[row].sum())
                for column in np.flatnonzero(farads[row, :row] < -1e-15):
                    self.add("C", node, nodes[column], -farads[row, column])

    def conductors(self, starts, stops, ohm, henries):
        """Coupled inductors, each behind its resistor and the drops that other currents make."""
        tag = self.node()
        others_ohm = np.where(np.abs(ohm) > 1e-9, ohm, 0) * (1 - np.eye(len(ohm)))
        for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            inner = self.node()
            if others_ohm[row].any():
                drop = "+".join(f"({r})*i(L{tag}{n})" for n, r in enumerate(others_ohm[row]) if r)
                self.add("B", start, start := self.node(), f"V={drop}")
            self.add("R", start, inner, ohm[row, row])
            self.cards.append(f"L{tag}{row} {inner} {stop} {henries[row, row]}")
        factors = henries / np.sqrt(np.outer(henries.diagonal(), henries.diagonal()))
        if np.abs(np.tril(factors, -1)).max() > 1e-9:
            for row, column in zip(*np.tril_indices(len(ohm), -1), strict=True):
                self.add("K", f"L{tag}{row}", f"L{tag}{column}", factors[row, column] or 1e-9)

    def bank(self, a, b, bank, frequency_hz):
        for phase in range(3):
            ends = f"{a}{phase}", f"{b}{phase}"
            self.add("C", *ends, 1 / (math.tau * frequency_hz * bank.x_ohm))
            if bank.protective_level_kv:
                level_v, across = bank.protective_level_kv * 1e3, f"V({','.join(ends)})"
                siemens = 20e3 / (0.08 * level_v)
                self.add("B", *ends, f"I={siemens}*{beyond(across, 0.92 * level_v)}")

    def core(self, bus, earth, core):
        """Each winding's flux is the voltage on a capacitor of 1 F."""
        for phase, share in enumerate(core.remanence):
            inner, flux = self.node(), self.node()
            other = f"{bus}{(phase + 1) % 3}" if core.delta else earth
            self.add("R", f"{bus}{phase}", inner, core.winding_ohm)
            self.add(
                "B", inner, other, f"I={beyond(f'V({flux})', core.knee_vs)}/{core.saturated_h}"
            )
            self.add("B", 0, flux, f"I=V({inner},{other})")
            self.add("C", flux, 0, 1, f"IC={share * core.knee_vs}")

    def control(self, closed, changes):
        """A node at 1 V while a switch is closed and 0 V while it is open."""
        node, points = self.node(), [0, int(closed)]
        for time_s, now_closed in changes:
            points += [time_s - self.edge_s, points[-1], time_s, int(now_closed)]
        self.add("V", node, 0, f"PWL({' '.join(map(str, points))})")
        return node

    def switch(self, a, b, closed, changes):
        if not changes:
            self.add("R", a, b, 1 / CLOSED_SIEMENS if closed else 1e9)
            return
        on = self.control(closed, changes)
        self.add("B", a, b, f"I=V({a},{b})*{CLOSED_SIEMENS}*exp(27*(V({on})-1))")

    def fault_path(self, a, b, interval, start_s):
        inner = self.node()
        self.switch(a, inner, False, [(start_s, True)])
        if not interval.arc_v:
            self.add("R", inner, b, interval.resistance_ohm)
            return
        # The arc's conductance is the voltage on a capacitor, held until the arc strikes.
        root, g, on = self.node(), self.node(), self.control(False, [(start_s, True)])
        self.add("R", inner, root, interval.resistance_ohm)
        self.add("B", root, b, f"I=V({root},{b})*V({g})")
        steady = f"abs(V({root},{b})*V({g}))/{interval.arc_v}+1e-7"
        self.add("B", 0, g, f"I=V({on})*({steady}-V({g}))")
        self.add("C", g, 0, interval.arc_tau_s, "IC=0.05")


def run_ngspice(network, script, solution, folder, *, section_km, step_s, settle_s):
    """Each breaker's line-side voltages and currents at the solution's times: (breaker, 6, steps).

    The breakers move when the solution's did. A path's first interval lasts for the whole run.
    """
    zero_s = settle_s - solution.start_s
    net = Netlist(edge_s=step_s / 10)

    def pole(a, b, name):
        # A change between two of the engine's steps shows first in the later one.
        changes = [
            (zero_s + each.time_s - solution.step_s / 2, each.closed)
            for each in solution.switched
            if each.pole == name
        ]
        net.switch(a, b, name not in script.open_at_first, changes)

    probes = _add_substations(net, network, pole, zero_s, 0.6 * settle_s)
    _add_line(net, network, section_km)
    net.add("V", "neare", "fare", 0)
    for phase in range(3):
        pole(f"near{phase}", f"far{phase}", Pole(None, phase))
    for interval in script.intervals:
        start_s = zero_s + interval.start_s - solution.step_s / 2
        net.fault_path(f"near{interval.phase}", "point", interval, start_s)
    net.series(
        "point", "neare", max((interval.earth_ohm for interval in script.intervals), default=0)
    )

    stop_s = zero_s + solution.time_s[-1]
    net.cards += [".options method=gear rshunt=1e11 abstol=1e-4 vntol=1e-3 chgtol=1e-9", ".control"]
    net.cards += [f"tran {step_s} {stop_s} 0 {step_s} uic", "set wr_singlescale"]
    net.cards += [f"wrdata out.txt {' '.join(probes)}", "quit", ".endc", ".end"]
    (folder / "net.cir").write_text("\n".join(net.cards) + "\n")
    done = subprocess.run(["ngspice", "-b", "net.cir"], cwd=folder, capture_output=True, text=True)
    time_s, *columns = np.loadtxt(folder / "out.txt", ndmin=2).T
    assert time_s[-1] > stop_s - step_s, done.stderr
    at_steps = [np.interp(zero_s + solution.time_s, time_s, column) for column in columns]
    return np.reshape(at_steps, (network.breakers, 6, -1))


def _add_sources(net, network, stations, zero_s, rise_s):
    for end, (name, bus) in zip(network.ends, stations.items(), strict=True):
        for phase in range(3):
            emf = _emf(end.emf_v[:, phase], network.frequency_hz, zero_s, rise_s)
            net.add("B", f"{bus}{phase}", f"{bus}s{phase}", f"V={emf}")
        net.star(phase_nodes([f"{bus}s"]), f"{name}e", end.source)
        for shunt in end.bus_shunts:
            net.star(phase_nodes([bus]), f"{name}e", shunt)


def _add_substations(net, network, pole, zero_s, rise_s):
    """Returns what to probe at each breaker."""
    line, hz, probes = network.line, network.line.frequency_hz, []
    circuits = ["", "twin"][: network.circuits]
    banks = {bank.node: bank for bank in line.series_capacitors}
    stations = {name: net.node() for name in line.terminals}

    def breaker(number, bus, beyond_bus, earth):
        for phase in range(3):
            inner = net.node()
            pole(f"{bus}{phase}", inner, Pole(number, phase))
            net.cards.append(f"VCT{number}_{phase} {inner} {beyond_bus}{phase} 0")
        probes.extend(f"v({beyond_bus}{phase},{earth})" for phase in range(3))
        probes.extend(f"i(VCT{number}_{phase})" for phase in range(3))

    _add_sources(net, network, stations, zero_s, rise_s)
    numbers = count()
    for circuit in circuits:
        for end, (name, bus) in zip(network.ends, stations.items(), strict=True):
            if circuit and line.parallel_circuit == "earthed":
                bus = net.node()
                net.star(phase_nodes([bus]), f"{name}e", (Rlc(0.3), Rlc(0.3)))
            elif name in banks and not banks[name].inside_vts:
                net.bank(bus, bus := net.node(), banks[name], hz)
            breaker(next(numbers), bus, name + circuit, f"{name}e")
            for shunt in end.line_shunts:
                net.star(phase_nodes([name + circuit]), f"{name}e", shunt)
    for bay in network.bays:  # a shunt element or a transformer, right at its breaker
        name, own = line.terminals[bay.at], net.node()
        breaker(next(numbers), name if bay.line_side else stations[name], own, f"{name}e")
        net.star(phase_nodes([own]), f"{name}e", bay.far.source)
        if bay.core:
            net.core(own, f"{name}e", bay.core)
    net.add("V", f"{line.terminals[0]}e", 0, 0)

    return probes


def _add_line(net, network, section_km):
    line, hz = network.line, network.line.frequency_hz
    circuits = ["", "twin"][: network.circuits]
    banks = {bank.node: bank for bank in line.series_capacitors}

    def attach(name):
        buses = [name + circuit for circuit in circuits]
        if name not in banks or not banks[name].inside_vts:
            return buses
        bank, others = banks.pop(name), [net.node() for _ in buses]
        net.add("V", f"{name}e", f"{others[0]}e", 0)
        for bus, other in zip(buses, others, strict=True):
            net.bank(bus, other, bank, hz)
        return others

    near, far = (["near", "twin"][: len(circuits)], ["far", "twin"][: len(circuits)])
    for index, segment in enumerate(line.segments):
        start, stop, near_km = attach(segment.start), attach(segment.end), network.site.distance_km
        spans = [(start, stop, segment.length_km)]
        if index == network.site.segment:
            spans = [(start, near, near_km), (far, stop, segment.length_km - near_km)]
        for a, b, length_km in spans:
            net.ladder(a, b, segment, length_km, section_km, hz)


def _emf(phasors_v, frequency_hz, zero_s, rise_s):
    waves = [
        f"{abs(phasor)}*cos({math.tau * frequency_hz * order}*(time-{zero_s})+({np.angle(phasor)}))"
        for order, phasor in zip(HARMONICS, phasors_v, strict=True)
        if phasor
    ]
    return f"({'+'.join(waves) or 0})*(0.5-0.5*cos({math.pi}*min(time/{rise_s},1)))"


def rms_errors(solution, reference, band_hz=None):
    """For each end's voltages and currents: the RMS difference over the reference's RMS.

    With `band_hz`, both pass through the same fourth-order low-pass filter first.
    """

    def rms(rows):
        if band_hz:
            rows = signal.sosfilt(
                signal.butter(4, band_hz, fs=1 / solution.step_s, output="sos"), rows
            )
        return float(np.sqrt(np.mean(rows**2)))

    return [
        rms(ours.values.T - rows) / rms(rows)
        for end, theirs in zip(solution.ends, reference, strict=True)
        for ours, rows in ((end.line_v, theirs[:3]), (end.current_a, theirs[3:]))
        if rms(rows) > 1  # not the current at an open end
    ]
