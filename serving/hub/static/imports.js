"use strict";
// One box ticks all those of a name. It is hidden where scripts do not run.
const showTickAll = () => document.querySelectorAll("[data-ticks]").forEach((box) => (box.closest("label").hidden = false));
new MutationObserver(showTickAll).observe(document.querySelector("main"), { childList: true });
showTickAll();

document.addEventListener("change", ({ target }) => {
  if (target.dataset.ticks) document.getElementsByName(target.dataset.ticks).forEach((box) => (box.checked = target.checked));
  if (target.dataset.maxBytes && !target.closest(".drop")) {
    const limit = Number(target.dataset.maxBytes);
    const advice = `A file may hold at most ${limit / 2 ** 20} MB. Put it on the hub's machine, or send it in parts.`;
    target.setCustomValidity(target.files[0]?.size > limit ? advice : "");
  }
});
