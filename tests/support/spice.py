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

from faultcause.datasets.emt.network import HARMONICS, Pole

needs_ngspice = pytest.mark.skipif(
    shutil.which("ngspice") is None, reason="ngspice is absent; install Debian's package"
)
CLOSED_SIEMENS = 500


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

    def ladder(self, a, b, segment, length_km, section_km):
        sections = max(round(length_km / section_km), 1)
        km = length_km / sections
        (r1, l1, c1), (r0, l0, c0) = (
            (mode.r_ohm_per_km * km, mode.l_mh_per_km * km * 1e-3, mode.c_nf_per_km * km * 1e-9)
            for mode in (segment.positive, segment.zero)
        )
        buses = [a, *(self.node() for _ in range(sections - 1)), b]
        for start, stop in pairwise(buses):
            for phase in range(3):
                self.series(f"{start}{phase}", f"{stop}{phase}", r1, l1)
            self.series(f"{start}e", f"{stop}e", (r0 - r1) / 3, (l0 - l1) / 3)
        for bus in buses:
            share = 0.5 if bus in (a, b) else 1
            for phase in range(3):
                self.add("C", f"{bus}{phase}", f"{bus}e", share * c0)
                if c1 > c0:
                    self.add("C", f"{bus}{phase}", f"{bus}{(phase + 1) % 3}", share * (c1 - c0) / 3)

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
    """Each end's line-side voltages and currents at the solution's times, as (end, 6, steps).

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

    probes = []
    for index, (end, name) in enumerate(zip(network.ends, network.line.terminals, strict=True)):
        bus, earth = net.node(), f"{name}e"
        for phase in range(3):
            emf = _emf(end.emf_v[:, phase], network.frequency_hz, zero_s, 0.6 * settle_s)
            net.add("B", f"{bus}{phase}", f"{bus}s{phase}", f"V={emf}")
            pole(f"{bus}{phase}", f"{bus}m{phase}", Pole(index, phase))
            net.cards.append(f"VCT{name}{phase} {bus}m{phase} {name}{phase} 0")
        net.star([f"{bus}s{phase}" for phase in range(3)], earth, end.source)
        for at, shunts in ((bus, end.bus_shunts), (name, end.line_shunts)):
            for shunt in shunts:
                net.star([f"{at}{phase}" for phase in range(3)], earth, shunt)
        probes += [f"v({name}{p},{earth})" for p in range(3)] + [
            f"i(VCT{name}{p})" for p in range(3)
        ]
    net.add("V", f"{network.line.terminals[0]}e", 0, 0)

    for index, segment in enumerate(network.line.segments):
        if index != network.site.segment:
            net.ladder(segment.start, segment.end, segment, segment.length_km, section_km)
            continue
        near_km = network.site.distance_km
        net.ladder(segment.start, "near", segment, near_km, section_km)
        net.ladder("far", segment.end, segment, segment.length_km - near_km, section_km)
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
    return np.reshape(at_steps, (len(network.ends), 6, -1))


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
