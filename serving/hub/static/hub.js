"use strict";
// Conveniences only: every page works without them.

// Ask before what cannot be undone, and send a form once however often it is clicked.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) event.preventDefault();
  else form.ariaBusy = "true";
});
addEventListener("pageshow", () => [...document.forms].forEach((form) => (form.ariaBusy = null)));

// Show a field only while the option that needs it is chosen.
for (const option of document.querySelectorAll("option[data-reveals]")) {
  const field = option.form.elements[option.dataset.reveals];
  const update = () => {
    Object.assign(field, { required: option.selected, disabled: !option.selected });
    (field.closest("label") ?? field).hidden = !option.selected;
  };
  option.parentElement.addEventListener("change", update);
  update();
}

// Close a menu at a choice, at a click elsewhere and at Escape.
function closeMenus({ target }) {
  for (const menu of document.querySelectorAll(".menu[open]")) menu.open = menu.firstElementChild === target;
}
document.addEventListener("click", closeMenus);
document.addEventListener("keydown", (event) => event.key === "Escape" && closeMenus({}));

// List the chosen files, and refuse too many bytes before they are sent.
for (const input of document.querySelectorAll(".drop input")) {
  input.addEventListener("change", () => {
    const files = [...input.files];
    const pill = (file) => Object.assign(document.createElement("span"), { className: "pill accent", textContent: file.name });
    input.nextElementSibling.replaceChildren(...files.map(pill));
    const limit = Number(input.dataset.maxBytes);
    const tooLarge = files.reduce((sum, file) => sum + file.size, 0) > limit;
    input.setCustomValidity(tooLarge ? `An upload may hold at most ${limit / 2 ** 20} MB.` : "");
  });
}

// Keep a page's live part up to date, and say so plainly when that fails.
const stale = Object.assign(document.createElement("p"), { className: "message alarm", role: "alert" });

async function refresh() {
  const live = document.getElementById("live");
  if (!live?.dataset.everyS) return;
  await new Promise((resolve) => setTimeout(resolve, 1000 * live.dataset.everyS));
  try {
    const response = await fetch(location.href);
    if (response.redirected) return location.reload(); // the session has ended
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.getElementById("live");
    document.title = page.title;
    document.querySelector(".top nav").replaceWith(page.querySelector(".top nav"));
    stale.remove();
    if (!fresh.isEqualNode(live)) replaceKeepingNotes(live, fresh);
  } catch {
    stale.textContent = "The hub is not answering, so this page may be out of date.";
    live.before(stale);
  }
  refresh();
}

function replaceKeepingNotes(live, fresh) {
  const notes = [...live.querySelectorAll("input[name=note]")].map((input) => ({
    action: input.form.getAttribute("action"),
    value: input.value,
    focused: input === document.activeElement,
  }));
  live.replaceWith(fresh);
  for (const { action, value, focused } of notes) {
    const input = fresh.querySelector(`form[action="${action}"] input[name=note]`);
    if (input) input.value = value;
    if (focused) input?.focus();
  }
}

refresh();
