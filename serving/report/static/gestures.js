"use strict";
// What the mouse, a finger and the keys do on a panel.

const DRAG_PIXELS = 6; // a shorter drag is a click
const REACH_PIXELS = { mouse: 8, finger: 22 }; // how near a cursor must be to be picked up

/**
 * Follows drags on an element. `begin(event)` gives {move(event), end(event, isClick), cancel()},
 * each optional. The browser cancels a finger's drag when it scrolls the page instead.
 */
function onDrag(element, begin) {
  let drag = null;
  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || !event.isPrimary) return;
    element.setPointerCapture(event.pointerId);
    drag = { from: event.clientX, isClick: true, ...begin(event) };
  });
  element.addEventListener("pointermove", (event) => {
    if (!drag || !event.isPrimary) return;
    drag.isClick &&= Math.abs(event.clientX - drag.from) < DRAG_PIXELS;
    if (!drag.isClick) drag.move?.(event);
  });
  element.addEventListener("pointerup", (event) => {
    drag?.end?.(event, drag.isClick);
    drag = null;
  });
  element.addEventListener("pointercancel", () => {
    drag?.cancel?.();
    drag = null;
  });
}

/** A drag picks up a cursor that is near. Elsewhere a finger pans, and the mouse zooms. */
function beginDrag(panel, event) {
  const { view } = panel;
  const from = panel.xAt(event);
  const isFinger = event.pointerType === "touch";
  const away = view.cursors.map((x) => Math.abs(panel.left(x) - panel.left(from)));
  const nearest =
    away[view.chosen] === Math.min(...away) ? view.chosen : away.indexOf(Math.min(...away));
  if (away[nearest] <= REACH_PIXELS[isFinger ? "finger" : "mouse"]) {
    view.place(nearest);
    return { move: (next) => view.place(nearest, panel.xAt(next)) };
  }
  const click = () => view.cursors.length && view.place(view.chosen, from);
  if (isFinger) {
    return {
      move: (next) => view.pan(from - panel.xAt(next)),
      end: (_, isClick) => isClick && click(),
    };
  }
  const layer = panel.picture.appendChild(svg("g"));
  const range = (next) => [from, panel.xAt(next)].sort((a, b) => a - b);
  return {
    move: (next) => layer.replaceChildren(panel.band("selection", ...range(next))),
    cancel: () => layer.remove(),
    end(last, isClick) {
      layer.remove();
      if (isClick) click();
      else view.show(...range(last));
    },
  };
}

function keyAction(view, { key, shiftKey }) {
  const pan = (sign) => () => view.pan(sign * 0.2 * view.width);
  const step = (sign) => () =>
    view.follow(view.chosen, view.cursors[view.chosen] + sign * view.steps[Number(shiftKey)]);
  const always = {
    "+": () => view.zoom(0.5),
    "=": () => view.zoom(0.5),
    "-": () => view.zoom(2),
    0: () => view.reset(),
  };
  const arrows = view.cursors.length
    ? { ArrowLeft: step(-1), ArrowRight: step(1), 1: () => view.follow(0), 2: () => view.follow(1) }
    : { ArrowLeft: pan(-1), ArrowRight: pan(1) };
  return { ...always, ...arrows }[key];
}

function addGestures(panel) {
  const { host, view } = panel;
  host.tabIndex = 0;
  onDrag(host, (event) => beginDrag(panel, event));
  // Where a click places a cursor, a double click would move it too.
  if (!view.cursors.length) host.addEventListener("dblclick", () => view.reset());
  host.addEventListener(
    "wheel",
    (event) => {
      const sideways = event.deltaX || (event.shiftKey ? event.deltaY : 0);
      if (event.ctrlKey || event.metaKey)
        view.zoom(event.deltaY > 0 ? 1.25 : 0.8, panel.xAt(event));
      else if (Math.abs(sideways) >= Math.abs(event.deltaY))
        view.pan((sideways / 800) * view.width);
      else return; // a plain wheel scrolls the page
      event.preventDefault();
    },
    { passive: false },
  );
  host.addEventListener("keydown", (event) => {
    const act = keyAction(view, event);
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  });
}
