// The procedure's editor, and the forms that begin and end a run. It uses say and send of app.js.
"use strict";

// The editor saves as you type. A button's own request comes after those, so that it stands.
const editor = document.querySelector("[data-autosave]");
if (editor) {
  let saving = Promise.resolve();
  let waiting = false;
  let pressed = false;
  const body = () => new URLSearchParams(new FormData(editor));
  editor.addEventListener("input", ({ target }) => {
    if (waiting || target.name === "column" || !editor.elements.name.value.trim()) return;
    waiting = true;
    saving = saving.then(async () => {
      await new Promise((resume) => setTimeout(resume, 250));
      if (!waiting) return;
      waiting = false;
      const { error } = await send(actionOf(editor), body());
      say(error ?? "Saved", Boolean(error));
    });
  });
  editor.addEventListener("submit", (event) => {
    if (pressed) return;
    event.preventDefault();
    waiting = false;
    saving.then(() => setTimeout(() => {
      pressed = true;
      editor.requestSubmit(event.submitter);
    }));
  });
  addEventListener("pagehide", () => waiting && navigator.sendBeacon(actionOf(editor), body()));
}

// Conditions belong to their scenario, and must not stay behind when it changes.
const fresh = document.querySelector("[data-new-run]");
if (fresh) {
  const { conditions, scenarios } = JSON.parse(fresh.querySelector("[data-remembered]").dataset.remembered);
  const { scenario } = fresh.elements;
  const typed = new Set();
  const recall = () => {
    const own = Object.hasOwn(conditions, scenario.value) ? conditions[scenario.value] : {};
    for (const name of Object.keys(Object.values(conditions)[0] ?? {})) {
      if (!typed.has(name)) fresh.elements[name].value = own[name] ?? "";
    }
  };
  fresh.addEventListener("input", ({ target }) => {
    typed.add(target.name);
    if (target === fresh.querySelector("[name=procedure]") && !typed.has("scenario")) {
      scenario.value = Object.hasOwn(scenarios, target.value) ? scenarios[target.value] : "";
    }
    recall();
  });
}

// One crew: a chosen one, or a typed one.
document.addEventListener("input", ({ target: { name, form } }) => {
  if (name === "crew") form.elements.new_crew.value = "";
  if (name === "new_crew") for (const chip of form.querySelectorAll("[name=crew]")) chip.checked = false;
});

// The blank steps that are asked about are those that the run reached.
const blanks = document.getElementById("blanks");
const stop = document.querySelector("select[name=stopped_after]");
if (blanks && stop) {
  const show = () => {
    let reached = true;
    for (const step of blanks.querySelectorAll("li")) {
      step.hidden = !("blank" in step.dataset && (reached || "cued" in step.dataset));
      reached &&= step.dataset.task !== stop.value;
    }
    blanks.hidden = blanks.disabled = !blanks.querySelector("li:not([hidden])");
    stop.form.querySelector("[type=hidden][name=watched]").value = blanks.hidden ? "yes" : "";
  };
  stop.addEventListener("input", show);
  show();
}
