"use strict";
// The two square drawings: a phasor diagram, and the R-X plane.

const DIAL = { size: 180, radius: 62 };
const PLANE = { size: 250, left: 44, top: 20, right: 10, bottom: 34 };
const LEAST_SPAN_OHM = 1; // or a fault at the terminal would fill the plane with noise

/**
 * Arrows [{row, phasor, isFaint}] in a circle, to the scale of the longest. Faint ones are the
 * other cursor's.
 */
function phasorDiagram(quantity, unit, arrows) {
  const { name, symbol } = QUANTITIES[quantity];
  const { size, radius } = DIAL;
  const centre = size / 2;
  const longest = Math.max(...arrows.map(({ phasor }) => phasor.size), 0);
  const parts = [radius, radius / 2].map((r) =>
    svg("circle", { class: "grid", cx: centre, cy: centre, r }),
  );
  parts.push(svgLine("grid", centre - radius, centre, centre + radius, centre));
  parts.push(svgLine("grid", centre, centre - radius, centre, centre + radius));
  const labelled = [];
  const labels = []; // drawn last, so that no arrow covers one
  for (const { row, phasor, isFaint } of arrows) {
    const length = (radius * phasor.size) / longest;
    if (!(length >= 1.5)) continue;
    const head = Math.min(length, 7);
    const tip = `m0 ${-0.4 * head}l${head} ${0.4 * head}l${-head} ${0.4 * head}z`;
    const outline = isFaint ? `M0 0H${length}` : `M0 0H${length - head}${tip}`;
    const transform = `translate(${centre} ${centre}) rotate(${-phasor.degrees})`;
    parts.push(
      svg("path", {
        class: `arrow phase-${row.toLowerCase()}${isFaint ? " faint" : ""}`,
        d: outline,
        transform,
      }),
    );
    if (isFaint) continue;
    const text = row === RESIDUAL ? `3${symbol}0` : row;
    const place = freePlace(
      phasor.over(new Complex(phasor.size)),
      length + 4 + 3 * text.length,
      labelled,
    );
    labels.push(svgText("halo", centre + place.re, centre - place.im + 4, text, "middle"));
  }
  const shown = scaledUnit(unit, longest);
  const rim = `${fixed(longest / shown.factor, decimalsFor(longest / shown.factor, 3))} ${shown.name}`;
  parts.push(svgText("", centre, size + 8, longest ? `${name}: rim ${rim}` : name, "middle"));
  return svg(
    "svg",
    {
      class: "picture",
      viewBox: `0 0 ${size} ${size + 14}`,
      role: "img",
      "aria-label": `${name} phasors`,
    },
    parts,
    labels,
  );
}

/** A label's place beyond an arrow's tip, moved sideways until it clears those `taken`, which it joins. */
function freePlace(direction, distance, taken) {
  const places = [0, 18, -18].map((aside) => direction.times(new Complex(distance, aside)));
  const place =
    places.find((each) => taken.every((other) => each.minus(other).size > 17.5)) ?? places[0];
  taken.push(place);
  return place;
}

/**
 * The line, and a loop's impedance along a fault, with an ohm as long on both axes. `locus` is
 * [{ohm, isSteady}]. The scale holds the line and the steady part, and so seldom the load.
 */
function impedanceDiagram({ branches, fault_ohm }, locus, cursors) {
  const { size, left, top, right, bottom } = PLANE;
  const pair = ({ re, im }) => [re, im];
  const steady = locus.filter(({ ohm, isSteady }) => ohm && isSteady).map(({ ohm }) => pair(ohm));
  const nearest = locus
    .flatMap(({ ohm }) => ohm ?? [])
    .sort((a, b) => a.size - b.size)
    .slice(0, 1)
    .map(pair);
  const held = [[0, 0], ...branches.flatMap(({ ohm }) => ohm), ...steady, ...nearest];
  const bounds = [0, 1].map((axis) =>
    [Math.min, Math.max].map((pick) => pick(...held.map((point) => point[axis]))),
  );
  const span = Math.max(LEAST_SPAN_OHM, ...bounds.map(([low, high]) => 1.3 * (high - low)));
  const [r0, x0] = bounds.map(([low, high]) => (low + high - span) / 2);
  const at = ([r, x]) => [left + ((r - r0) / span) * size, top + size - ((x - x0) / span) * size];

  const axes = [
    svgText("", 0, 12, "X, Ω"),
    svgText("", left + size, top + size + 30, "R, Ω", "end"),
  ];
  for (const [r, text] of ticks(r0, r0 + span, 7)) {
    const [x] = at([r, 0]);
    axes.push(
      svgLine(r ? "grid" : "zero", x, top, x, top + size),
      svgText("", x, top + size + 15, text, "middle"),
    );
  }
  for (const [reactance, text] of ticks(x0, x0 + span, 7)) {
    const [, y] = at([0, reactance]);
    axes.push(
      svgLine(reactance ? "grid" : "zero", left, y, left + size, y),
      svgText("", left - 6, y + 4, text, "end"),
    );
  }
  const drawn = branches.flatMap(({ end, ohm }) => {
    const [x, y] = at(ohm.at(-1));
    return [
      svgPath("conductor", ohm.map(at)),
      svgLine("conductor", x - 6, y, x + 6, y),
      svgText("halo", x + 9, y, end),
    ];
  });
  drawn.push(
    svgPath(
      "trace series-0 faint",
      locus.map(({ ohm }) => ohm && at(pair(ohm))),
    ),
  );
  drawn.push(
    ...steady.map(at).map(([cx, cy]) => svg("circle", { class: "dot series-0", cx, cy, r: 2 })),
  );
  if (fault_ohm) {
    const [x, y] = at(fault_ohm);
    drawn.push(
      svg("path", { class: "located", d: `M${x - 2} ${y}l-10 -5v10z` }),
      svgText("label fault", x - 15, y + 4, "Fault", "end"),
    );
  }
  cursors.forEach((ohm, cursor) => {
    if (!ohm) return;
    const [cx, cy] = at(pair(ohm));
    drawn.push(
      svg("circle", { class: "ring", cx, cy, r: 5 }),
      svgText("halo", cx + 8, cy + 4, String(cursor + 1)),
    );
  });
  const viewBox = `0 0 ${left + size + right} ${top + size + bottom}`;
  return svg(
    "svg",
    { class: "picture", viewBox, role: "img", "aria-label": "The R-X plane" },
    axes,
    svgClip(left, top, size, size, drawn),
  );
}
