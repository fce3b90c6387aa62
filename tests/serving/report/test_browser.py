"""The report in Chromium: what it reads at the cursors, against an exactly solved circuit."""

import io
import re
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from faultcause.pipeline.core import StatusChannel
from faultcause.serving import render_report, score
from faultcause.serving.report import timelines
from support.browser import chromium, needs_chromium, watched_page
from support.circuit import INCEPTION_S, OVERHEAD, Case, two_ended
from support.hub import incident_records
from support.reference import ROOT

pytestmark = needs_chromium

MARKUP = '</script><img src=x>"'
NEXT_FRAME = "new Promise(requestAnimationFrame)"
CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
TURN = np.exp(2j * np.pi / 3)


class Report:
    """A report's page, read as a person reads it."""

    def __init__(self, page, folder):
        self.page, self.path = page, folder / "report.html"

    def open(self, records, line=None, model=False):
        self.path.write_text(render_report(score(records, line, model=model)), encoding="utf-8")
        self.page.goto(self.path.as_uri())

    def place(self, cursor, time_ms):
        field = self.page.get_by_label(f"Cursor {cursor}, in ms").first
        field.fill(str(time_ms))
        field.press("Enter")
        self.page.evaluate(NEXT_FRAME)

    @property
    def cursors_ms(self):
        self.page.evaluate(NEXT_FRAME)
        return [float(each.input_value()) for each in self.page.locator(".cursors input").all()[:2]]

    @property
    def range_ms(self):
        self.page.evaluate(NEXT_FRAME)
        return [float(ms) for ms in self.plot.get_attribute("data-range").split()]

    @property
    def plot(self):
        return self.page.locator("#waveforms .plot").first

    def point(self, time_ms):
        """Where a time is in the first plot, by the labels of its axis."""
        self.plot.scroll_into_view_if_needed()
        boxes = [
            self.plot.locator('text[text-anchor="middle"]')
            .get_by_text(label, exact=True)
            .bounding_box()
            for label in ("0", "40")
        ]
        zero, forty = (box["x"] + box["width"] / 2 for box in boxes)
        return zero + (forty - zero) * time_ms / 40, boxes[0]["y"] - 60

    def block(self, name, end="N"):
        return self.page.locator(f'.{name}[data-terminal="{end}"]')

    def table(self, name, end="N", number=0):
        """Rows of numbers by their names, in volts and amperes. What is missing is NaN."""
        rows = self.block(name, end).locator("table").nth(number).locator("tr").evaluate_all(CELLS)
        table = {}
        for label, *cells in rows[1:]:
            factor = 1000 if ", k" in label else 1
            values = [c.replace("−", "-").replace("–", "nan") or "nan" for c in cells]
            table[label.split(",")[0]] = [
                float(value[:-1]) if value.endswith("°") else factor * float(value)
                for value in values
            ]
        return table

    def phasors(self, cursor, end="N"):
        pairs = {
            name: row[2 * cursor - 2 : 2 * cursor]
            for name, row in self.table("values", end).items()
        }
        return {
            n: size * np.exp(1j * np.radians(np.nan_to_num(deg)))
            for n, (size, deg) in pairs.items()
        }


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    with watched_page(browser, viewport={"width": 1200, "height": 900}, has_touch=True) as page:
        yield Report(page, tmp_path_factory.mktemp("report"))


def named(voltages, currents):
    """Every row of the table of phasors, with angles from V1."""
    rows = {}
    for symbol, (a, b, c) in (("V", voltages), ("I", currents)):
        rows |= {f"{symbol}A": a, f"{symbol}B": b, f"{symbol}C": c, f"3{symbol}0": a + b + c}
        for number in (0, 1, 2):
            rows[f"{symbol}{number}"] = (a + TURN**number * b + TURN ** (2 * number) * c) / 3
    return {name: phasor * abs(rows["V1"]) / rows["V1"] for name, phasor in rows.items()}


def assert_close(shown, exact):
    """To 0.2% of the largest of their kind, which allows for the digits shown."""
    assert shown.keys() == exact.keys()
    for symbol in "VI":
        names = [name for name in exact if symbol in name]
        largest = max(abs(exact[name]) for name in names)
        assert max(abs(shown[name] - exact[name]) for name in names) < max(0.002 * largest, 1.5)


def changed(record, change):
    channels = [replace(each, values=change(each.values, each.name)) for each in record.analog]
    return replace(record, analog=tuple(channels))


def picked(record, kept):
    return replace(changed(record, lambda values, _: values[kept]), time_s=record.time_s[kept])


# At 60 Hz a cycle is 33⅓ samples.
@pytest.mark.parametrize(("fault_type", "frequency_hz"), [("AG", 50), ("BCG", 60)])
def test_phasors_sequences_and_impedance_are_the_circuits(report, fault_type, frequency_hz):
    line = two_ended(frequency_hz=frequency_hz)
    records = incident_records(40, fault_type, 12.0, line=line)
    report.open([replace(each, frequency_hz=frequency_hz) for each in records], line)
    assert report.range_ms[0] < report.cursors_ms[0] < 0 < report.cursors_ms[1] < report.range_ms[1]
    report.place(2, 30)  # the DC offset is still half of its first height

    case = Case(line, fault_type, 40, 12.0)
    z1_ohm, z0_ohm = (
        OVERHEAD[mode].series_ohm_per_km(frequency_hz) for mode in ("positive", "zero")
    )
    for end in "NS":
        assert_close(report.phasors(1, end), named(*case.phasors(False)[end]))
        assert_close(report.phasors(2, end), named(*case.phasors(True)[end]))
        v, i = case.phasors(True)[end]
        exact_ohm = (v[1] - v[2]) / (i[1] - i[2])
        if fault_type == "AG":
            exact_ohm = v[0] / (i[0] + i.sum() * (z0_ohm / z1_ohm - 1) / 3)
        assert complex(*report.table("impedance", end)["At 2"][:2]) == pytest.approx(
            exact_ohm, rel=0.003
        )


def test_the_drawings_put_a_bolted_fault_on_the_line_and_turn_phasors_the_right_way(report):
    report.open(incident_records(30, ohm=0.0), two_ended())
    plane = report.block("impedance")
    x0, y0, x1, y1 = map(
        float, re.findall(r"[\d.]+", plane.locator("path.conductor").get_attribute("d"))
    )
    z1_ohm = OVERHEAD["positive"].series_ohm_per_km(50)
    assert np.angle(complex(x1 - x0, y0 - y1) / z1_ohm) == pytest.approx(0, abs=0.002)
    ring = plane.locator(".ring").last
    at = [float(ring.get_attribute(name)) for name in ("cx", "cy")]
    assert at == pytest.approx([x0 + (x1 - x0) / 4, y0 + (y1 - y0) / 4], abs=1)

    arrow = report.block("values").locator(".arrow.phase-a:not(.faint)").first
    x, y = arrow.evaluate("arrow => [arrow.getCTM().a, arrow.getCTM().b]")
    exact = named(*Case(two_ended(), "AG", 30, 0.0).phasors(True)["N"])["IA"]
    assert np.angle(complex(x, -y) / exact) == pytest.approx(0, abs=0.01)


def test_a_wave_recorder_that_keeps_the_power_frequency_gives_phasors_and_waves(report):
    case, north = Case(two_ended(), "AG", 40, 12.0), incident_records(40)[0]
    fast = case.fault(["N"], rate_hz=250e3).first.waveforms
    rows = iter([*fast.currents_a, *fast.voltages_v])
    report.open([replace(changed(north, lambda *_: next(rows)), time_s=fast.time_s)], two_ended())
    assert_close(report.phasors(2), named(*case.phasors(True)["N"]))
    report.page.get_by_role("tab", name="Travelling waves").click()
    shown = report.page.locator(".timeline:visible")
    assert "round trip" in shown.inner_text() and "Phasor" not in shown.inner_text()


def test_sequences_follow_the_rotation_of_an_acb_system(report):
    north = incident_records(40)[0]
    values = {each.name: each.values for each in north.analog}
    report.open([changed(north, lambda _, name: values[name.translate(str.maketrans("BC", "CB"))])])
    exact = named(*Case(two_ended(), "AG", 40, 12.0).phasors(True)["N"])
    assert_close(
        report.phasors(2), {n.translate(str.maketrans("BC", "CB")): p for n, p in exact.items()}
    )


def test_harmonics_true_rms_and_samples_are_those_that_were_put_in(report):
    north = incident_records(40)[0]
    load_a = abs(Case(two_ended(), "AG", 40, 12.0).phasors(False)["N"][1][0])
    shares = {2: 0.04, 5: 0.2, 13: 0.03}
    angle = 2 * np.pi * 50 * north.time_s
    added_a = sum(2**0.5 * load_a * share * np.cos(n * angle + n) for n, share in shares.items())
    north = changed(north, lambda values, name: values + added_a * (name == "IA"))
    report.open([north])
    report.page.get_by_role("button", name="Cursor 1").click()
    report.page.evaluate(NEXT_FRAME)
    thd = np.linalg.norm(list(shares.values()))
    wanted = [0, *(100 * shares.get(order, 0) for order in range(2, 14)), 100 * thd]
    assert report.table("harmonics")["IA"] == pytest.approx(wanted, abs=0.11)

    one, two, difference, rms_a, _ = report.table("values", number=1)["IA"]
    assert rms_a == pytest.approx(load_a * np.hypot(1, thd), abs=1)
    zero_ms = float(
        report.page.locator(".records td.number").last.inner_text()[:-3].replace("−", "-")
    )
    times_s = (np.array(report.cursors_ms) - zero_ms) / 1000
    recorded_a = np.interp(times_s, north.time_s, north.analog[0].values)
    assert [one, two, difference] == pytest.approx([*recorded_a, *np.diff(recorded_a)], abs=60)


def test_a_slow_or_filtered_record_shows_no_harmonics_that_it_cannot_hold(report):
    north, south = incident_records(40)
    slow_first = np.r_[0:160:2, 160 : len(south.time_s)]  # 1 kHz, then 2 kHz
    report.open([picked(north, slice(None, None, 5)), picked(south, slow_first)], two_ended())
    report.place(1, -30)
    assert len(report.table("harmonics")["IA"]) == len(["DC", 2, 3, "THD"])
    assert len(report.table("harmonics", "S")["IA"]) == len(["DC", *range(2, 9), "THD"])

    report.open([replace(north, filtered=True)])
    assert "left only the fundamental" in report.block("harmonics").inner_text()
    assert_close(report.phasors(1), named(*Case(two_ended(), "AG", 40, 12.0).phasors(False)["N"]))


def test_there_is_no_phasor_across_a_gap_or_where_samples_were_left_out(report, monkeypatch):
    north = incident_records(40)[0]
    report.open([picked(north, np.r_[0:85, 105 : len(north.time_s)])])  # none from −57 to −48 ms
    for time_ms, words in ((-52, "nothing was recorded"), (-35, "too little was recorded")):
        report.place(1, time_ms)
        assert np.isnan(report.phasors(1)["VA"]) and words in report.block("values").inner_text()
    report.place(1, 10)
    assert "cursor 1 holds a change" in report.block("values").inner_text()

    small = replace(timelines.SETTINGS, waveform_bytes=0, min_sample_bytes=4300)  # 200 of each row
    monkeypatch.setattr(timelines, "SETTINGS", small)
    report.open([north])
    report.place(1, -50)
    report.place(2, 40)
    assert np.isnan([report.phasors(1)["VA"], report.table("values", number=1)["VA"][0]]).all()
    assert_close(report.phasors(2), named(*Case(two_ended(), "AG", 40, 12.0).phasors(True)["N"]))


def test_a_voltage_that_moves_gets_a_caution_though_nothing_is_marked_there(report):
    north = incident_records(40)[0]
    sag = np.where(north.time_s > INCEPTION_S + 0.06, 0.8, 1.0)
    report.open([changed(north, lambda values, name: values * sag ** (name == "VB"))])
    for time_ms, is_passing in ((45, False), (70, True)):
        report.place(2, time_ms)
        assert ("holds a change" in report.block("values").inner_text()) == is_passing


def test_an_earth_loop_needs_k0_and_a_phase_loop_does_not(report):
    report.open(incident_records(40)[:1])
    assert "needs K0" in report.block("impedance").inner_text()
    assert report.block("impedance").locator("svg").count() == 0
    report.page.get_by_label("Loop").select_option("AB")
    v, i = Case(two_ended(), "AG", 40, 12.0).phasors(True)["N"]
    shown_ohm = complex(*report.table("impedance")["At 2"][:2])
    assert shown_ohm == pytest.approx((v[0] - v[1]) / (i[0] - i[1]), rel=0.003)


def test_mouse_finger_and_keys_move_the_cursors_and_the_view(report):
    report.open(incident_records(40), two_ended())
    page, mouse = report.page, report.page.mouse

    def drag(from_ms, to_ms):
        mouse.move(*report.point(from_ms))
        mouse.down()
        mouse.move(*report.point(to_ms))
        mouse.up()

    def swipe(from_ms, to_ms):
        (start, y), (end, _) = report.point(from_ms), report.point(to_ms)
        session = page.context.new_cdp_session(page)
        for kind, xs in (
            ("Start", [start]),
            ("Move", [(start + end) / 2]),
            ("Move", [end]),
            ("End", []),
        ):
            points = [{"x": x, "y": y} for x in xs]
            session.send(
                "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
            )

    mouse.click(*report.point(50))
    drag(report.cursors_ms[0], -30)
    assert report.cursors_ms == pytest.approx([-30, 50], abs=0.4)
    swipe(50, 30)
    assert report.cursors_ms == pytest.approx([-30, 30], abs=0.4)
    page.touchscreen.tap(*report.point(60))
    assert report.cursors_ms == pytest.approx([-30, 60], abs=0.4)

    report.place(2, 40)
    report.place(1, -10)
    for key in ("2", "ArrowRight", "1", "Shift+ArrowLeft"):
        report.plot.press(key)
    assert report.cursors_ms == [-30, 40.5]
    assert page.inner_text(".difference").startswith("2 − 1 = 70.50 ms, 3.5")

    drag(-10, 60)
    assert report.range_ms == pytest.approx([-10, 60], abs=0.4)
    swipe(10, 20)
    assert report.range_ms == pytest.approx([-20, 50], abs=0.6)
    report.plot.press("0")
    assert report.range_ms[0] == pytest.approx(-1000 * INCEPTION_S, abs=1)


def test_status_channels_that_change_are_drawn_in_time_and_foreign_text_stays_text(report):
    north = incident_records(40)[0]
    status = [StatusChannel(f"S{n}", north.time_s > 0.11 + n / 1000) for n in range(12)]
    status += [StatusChannel(MARKUP, north.time_s >= 0.1), StatusChannel("idle", north.time_s < 0)]
    line = two_ended(name=MARKUP)
    report.open([replace(north, status=tuple(status), source="<!--<script>")], line)
    page, lanes = report.page, report.page.locator(".plot .channel")
    assert MARKUP in page.inner_text("#verdict")
    assert lanes.all_text_contents() == [MARKUP, *(f"S{n}" for n in range(9))]
    assert float(page.locator(".plot .on").first.get_attribute("x")) == pytest.approx(
        report.point(0)[0] - report.plot.bounding_box()["x"], abs=4
    )
    page.get_by_role("button", name="Show all 13").click()
    assert lanes.count() == 13
    page.get_by_label("Find a status channel").fill("s9")
    assert lanes.all_text_contents() == ["S9"]


def test_a_telephone_and_both_sizes_of_paper_hold_every_end_undistorted(report):
    records = [
        ROOT / "examples" / "theft" / f"{name}.cfg" for name in ("north", "south", "north-test")
    ]
    report.open(records, ROOT / "examples" / "line.toml", model=None)
    page = report.page
    titles = "[...document.querySelectorAll('.plot .title')].map(each => each.textContent)"
    drawings = page.locator(".picture")
    stretches = """all => all.map(({clientWidth, clientHeight, viewBox: {baseVal}}) =>
        [clientWidth / baseVal.width, clientHeight / baseVal.height])"""
    with ExitStack() as undo:
        undo.callback(page.set_viewport_size, page.viewport_size)
        undo.callback(page.emulate_media, media="null")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        page.get_by_role("button", name="SOUTH", exact=True).click()  # hidden on the screen only
        on_screen = page.evaluate(titles)
        page.evaluate(f"addEventListener('beforeprint', () => (window.printed = {titles}))")
        assert page.pdf(format="A4").startswith(b"%PDF")
        printed = page.evaluate("printed")
        assert {"NORTH: Current, kA", "SOUTH: Current, kA", "SOUTH: Voltage, kV"} < set(printed)
        assert sum("Current" in title for title in printed) == 2 + 2 + 1  # fault, reclose, test
        assert page.evaluate(titles)[:4] == on_screen[:4]

        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        for width_mm in (210, 215.9):
            width = round((width_mm - 24) / 25.4 * 96)
            page.set_viewport_size({"width": width, "height": 1000})
            assert page.evaluate("document.documentElement.scrollWidth") == width
            across, down = np.array(drawings.evaluate_all(stretches)).T
            assert across.min() > 0.7 and across == pytest.approx(down, rel=0.02)
            assert page.locator(".values:visible").count() == 3
        assert page.locator("#signature").is_visible()


def cielab(pixels):
    srgb = np.array(pixels)[:, :3] / 255
    linear = np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
    to_xyz = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    xyz = linear @ np.transpose(to_xyz) / [0.9505, 1, 1.089]
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.c_[116 * y - 16, 500 * (x - y), 200 * (y - z)]


def test_colours_stay_apart_in_chromiums_simulation_of_colour_blindness(report):
    """The phases with the residual, and the locators' lines; each also against the background."""
    sets = ["phase-a phase-b phase-c ink card", "series-0 series-1 series-2 series-3 series-4 card"]
    names = " ".join(sets).split()
    report.open(incident_records(40)[:1])
    page = report.page
    page.evaluate(
        """names => document.body.replaceChildren(...names.map(name => {
            const swatch = document.createElement('div');
            Object.assign(swatch.style, {height: '10px', background: `var(--${name})`});
            return swatch;
        }))""",
        names,
    )
    session, seen = page.context.new_cdp_session(page), set()
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        for deficiency in ("protanopia", "deuteranopia", "tritanopia", "none"):
            session.send("Emulation.setEmulatedVisionDeficiency", {"type": deficiency})
            shot = page.screenshot(clip={"x": 0, "y": 0, "width": 10, "height": 10 * len(names)})
            pixels = [
                Image.open(io.BytesIO(shot)).getpixel((5, 10 * n + 5)) for n in range(len(names))
            ]
            colours = dict(zip(names, cielab(pixels), strict=True))
            seen.add(tuple(pixels))
            for one, other in (pair for each in sets for pair in combinations(each.split(), 2)):
                assert np.linalg.norm(colours[one] - colours[other]) > 25, (
                    scheme,
                    deficiency,
                    one,
                    other,
                )
    assert len(seen) == 8
