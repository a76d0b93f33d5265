// The debrief: what is agreed goes into the store, and then onto paper. It uses app.js and review.js.
"use strict";
const debrief = document.getElementById("debrief");
let unstored = false;

async function store() {
  if (!unstored) return;
  unstored = waiting.size > 0; // a field whose saving comes after this
  const secret = debrief.querySelector("[name=secret]").value;
  const stored = debrief.dataset.store ? await send(debrief.dataset.store, new URLSearchParams({ secret })) : {};
  const answer = await fetch(location.href).catch(() => null);
  if (answer?.ok) morph(debrief, new DOMParser().parseFromString(await answer.text(), "text/html").getElementById("debrief"));
  if (stored.error) say(`It is saved, but not yet in the store. ${stored.error}`, true);
  else if (debrief.dataset.store) sayUnlessFailed("Stored with the run");
}

debrief.addEventListener("input", () => (unstored = true));
debrief.addEventListener("change", () => (queue = queue.then(store)));
document.getElementById("print").addEventListener("click", () => (queue = queue.then(store).then(() => print())));
