// A run's page: saving in place, and the keys. It uses say and trouble of app.js.
"use strict";
const steps = [...document.querySelectorAll(".step")];

// Forms are sent one after the other, so that the last decision stands.
let queue = Promise.resolve();
let unsentOutcomes = 0;
// For each field, the values that this tab has seen or sent. edits.py says what they are for.
const seen = new WeakMap();
const unsaved = new Set();
const waiting = new Set();
// What the app has not taken, by the field's own record of what it was.
const failed = new Map();
const wasOf = (field) => field.form.elements[`was_${field.name}`];

function seenOf(field) {
  if (!seen.has(wasOf(field))) seen.set(wasOf(field), new Set([wasOf(field).value]));
  return seen.get(wasOf(field));
}

function bodyOf(field) {
  const body = new URLSearchParams({ secret: field.form.elements.secret.value, [field.name]: field.value });
  seenOf(field).add(field.value);
  for (const value of seenOf(field)) body.append(`was_${field.name}`, value);
  // With its own value twice, a field that was typed back to what it was is still a change.
  if (seenOf(field).size === 1) body.append(`was_${field.name}`, field.value);
  return body;
}

// What is typed also waits in the tab, for a reload that outruns its saving.
const draftKey = (field) => `${actionOf(field.form).replace(prefix, "").split("&all=")[0]} ${field.name}`;
function keepDraft(field) {
  try {
    if (!unsaved.has(field)) return sessionStorage.removeItem(draftKey(field));
    sessionStorage.setItem(draftKey(field), JSON.stringify({ value: field.value, seen: [...seenOf(field)] }));
  } catch {} // Without storage, the field is still sent as the page closes.
}

function restoreDraft(field) {
  let draft;
  try {
    draft = JSON.parse(sessionStorage.getItem(draftKey(field)));
  } catch {}
  if (draft) {
    field.value = draft.value;
    seen.set(wasOf(field), new Set(draft.seen));
  }
  // The field may also have been changed before this script ran.
  if (draft || field.value !== wasOf(field).value.replace(/[\r\n]/g, "")) save(field);
}

function save(field) {
  const isOutcome = field.name === "outcome";
  if (isOutcome) {
    unsentOutcomes++;
  } else {
    unsaved.add(field);
    keepDraft(field);
    if (waiting.has(field)) return;
    waiting.add(field);
  }
  queue = queue.then(async () => {
    waiting.delete(field);
    const [value, body] = [field.value, bodyOf(field)];
    if (!isOutcome) keepDraft(field);
    const options = { method: "POST", body, keepalive: true, headers: { Accept: "application/json" } };
    const answer = await fetch(actionOf(field.form), options).catch(() => null);
    const reply = await answer?.json().catch(() => null);
    if (isOutcome) unsentOutcomes--;
    const lost = !reply || !answer.ok;
    markFailed(field, lost);
    if (lost) return say(reply?.error ?? `Not saved. ${trouble(answer)}`, true);
    showProgress(reply);
    if (field.name in reply.conflicts) return showConflict(field, reply.conflicts[field.name]);
    settle(field, value);
    sayUnlessFailed("Saved");
  });
}

// A failure stays beside its field until that is saved.
function markFailed(field, lost) {
  failed.get(wasOf(field))?.remove();
  failed.delete(wasOf(field));
  if (!lost) return;
  const notice = Object.assign(document.createElement("div"), { className: "conflict unsaved" });
  const what = field.name === "outcome" ? `Your decision ${field.value || "to clear this"}` : "This";
  const retry = Object.assign(document.createElement("button"), { type: "button", textContent: "Try again" });
  retry.addEventListener("click", () => save(field));
  notice.append(Object.assign(document.createElement("span"), { textContent: `${what} was not saved.` }), retry);
  field.form.append(notice);
  failed.set(wasOf(field), notice);
}

function sayUnlessFailed(text) {
  const count = document.querySelectorAll("[data-save] .conflict").length;
  if (!count) return say(text);
  say(`${count > 1 ? `${count} earlier changes are` : "An earlier change is"} still not saved. See the marked steps.`, true);
}

// The saved value is now known.
function settle(field, value) {
  seen.set(wasOf(field), new Set([value]));
  field.form.querySelector(`.conflict[data-field=${field.name}]`)?.remove();
  if (field.name !== "outcome") {
    if (field.value === value) unsaved.delete(field);
    return keepDraft(field);
  }
  for (const each of field.form.querySelectorAll("[aria-pressed]")) each.setAttribute("aria-pressed", each.value === value);
  const step = field.closest(".step");
  step.classList.toggle("erred", isError(value));
  if (value) step.querySelector(".changed")?.remove();
}

function showConflict(field, theirs) {
  field.form.querySelector(`.conflict[data-field=${field.name}]`)?.remove();
  const option = [...(field.options ?? [])].find((each) => each.value === theirs);
  const keepMine = () => {
    seenOf(field).add(theirs);
    save(field);
  };
  const takeTheirs = () => {
    if (field.name !== "outcome") field.value = theirs;
    settle(field, theirs);
    sayUnlessFailed("The other change stands");
  };
  askAboutConflict(field.form, option?.textContent ?? theirs, keepMine, takeTheirs).dataset.field = field.name;
}

function showProgress(reply) {
  for (const step of steps) {
    const number = Number(step.id.slice(5));
    step.classList.toggle("open", reply.open.includes(number));
    step.classList.toggle("unreached", reply.unreached.includes(number));
  }
  for (const id of ["summary", "counted", "loaded"]) document.getElementById(id)?.replaceChildren(reply[id]);
}

const isError = (outcome) => !["", "success", "no opportunity"].includes(outcome);

let current;
function mark(step) {
  for (const old of document.querySelectorAll(".current")) old.classList.remove("current");
  current = step;
  step.classList.add("current");
  document.getElementById(step.id.replace("step", "dot"))?.classList.add("current");
}

function move(by) {
  const step = steps[steps.indexOf(current) + by] ?? current;
  step.focus({ preventScroll: true });
  step.scrollIntoView({ block: "nearest" });
}

// After an error people describe it, so what they type next must be its note, and no command.
function decide(button) {
  save(button);
  if (!isError(button.value)) return false;
  const step = button.closest(".step");
  step.classList.add("erred");
  if (matchMedia("(hover: hover)").matches || document.activeElement !== button) {
    step.querySelector("[name=description]").focus();
  }
  return true;
}

function press(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.target.matches("input, select")) {
    const inNote = event.target.name === "description";
    if (event.key === "Escape") current.focus();
    if (inNote && ["Enter", "ArrowDown"].includes(event.key)) {
      event.preventDefault();
      move(1);
    }
    return;
  }
  const by = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 }[event.key];
  if (by) {
    event.preventDefault();
    move(by);
  } else if (event.repeat) {
    return; // a key held down must not decide step after step
  } else if (/^\d$/.test(event.key)) {
    const button = current.querySelector(`[data-digit="${event.key}"]`);
    event.preventDefault();
    if (button && !decide(button) && event.key !== "0") move(1);
  } else if (/^[np]$/.test(event.key)) {
    queue.then(() => document.querySelector(`[data-key=${event.key}]`)?.click());
  }
}

const fields = document.querySelectorAll("[data-save] :is(select, input[type=text])");
for (const field of fields) field.addEventListener("input", () => save(field));
for (const field of fields) restoreDraft(field);
for (const form of document.querySelectorAll("[data-save]")) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (event.submitter?.name === "outcome") decide(event.submitter);
  });
}
addEventListener("pagehide", () => {
  for (const field of unsaved) navigator.sendBeacon(actionOf(field.form), bodyOf(field));
});
addEventListener("beforeunload", (event) => (unsentOutcomes || failed.size) && event.preventDefault());
if (steps.length) {
  mark(steps.find((step) => step.matches(".open")) ?? steps[0]);
  for (const step of steps) step.addEventListener("focusin", () => mark(step));
  document.addEventListener("keydown", press);
}
