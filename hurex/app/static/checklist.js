// The live checklist. A tap waits in the browser until hurex has saved it. It uses app.js.
"use strict";
const list = document.getElementById("checklist");
const tapAddress = actionOf(list.querySelector("form"));
const secret = list.querySelector("[name=secret]").value;
const DOUBLE_TAP_MS = 400;
const RETRY_MS = 1500;

// Each tap has a key of its own, since two tabs may be adding and removing them at once.
const keyStart = `tap ${list.dataset.token} `;
const inMemory = new Map();
let made = 0;
let unreachable = false;
function keep(tap) {
  try {
    localStorage.setItem(keyStart + tap.tap, JSON.stringify(tap));
  } catch {
    inMemory.set(tap.tap, tap);
  }
}
function forget(tap) {
  if (!inMemory.delete(tap.tap)) localStorage.removeItem(keyStart + tap.tap);
}
function waiting() {
  const found = [...inMemory.values()];
  try {
    for (const [key, text] of Object.entries(localStorage)) if (key.startsWith(keyStart)) found.push(JSON.parse(text));
  } catch {}
  return found.sort((one, other) => one.at - other.at || one.order - other.order);
}

// The clock as hurex has it, and then as the taps that are on their way will leave it.
function clockNow() {
  let [at, reading, running] = JSON.parse(list.dataset.clock);
  const advance = (to) => ([reading, at] = [reading + (running ? Math.max(to - at, 0) : 0), to]);
  for (const tap of pendingTaps().taps.filter((each) => ["start", "pause", "end", "stop"].includes(each.do))) {
    advance(tap.at);
    running = tap.do === "start";
  }
  advance(Date.now() / 1000);
  return { reading, running };
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function tick() {
  const { reading, running } = clockNow();
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  setText(document.getElementById("clock"), `${Math.floor(reading / 3600)}:${two(reading / 60)}:${two(reading)}`);
  const button = document.getElementById("pause");
  button.value = running ? "pause" : "start";
  setText(button, running ? "Pause" : "Start the clock");
  button.closest(".bar").classList.toggle("running", running);
  for (const task of list.querySelectorAll("[data-due-by]")) task.classList.toggle("overdue", reading > task.dataset.dueBy);
}

const rowOf = (task) => [...list.querySelectorAll(".task")].find((row) => row.dataset.task === task);

// The waiting taps that no waiting undo takes back, and how many saved ones it does.
function pendingTaps() {
  const taps = [];
  let savedUndone = 0;
  for (const tap of waiting().filter((each) => each.do !== "note")) {
    if (tap.do !== "undo") taps.push(tap);
    else if (!taps.pop()) savedUndone += 1;
  }
  return { taps, savedUndone };
}

function showRow(row, taps) {
  const latest = (kind, saved) => taps.findLast((tap) => tap.task === row.dataset.task && tap.do.startsWith(kind))?.do ?? kind + saved;
  const pressed = [latest("mark:", row.dataset.outcome), latest("right:", row.dataset.recovered)];
  for (const button of row.querySelectorAll(".slots button, .recovery button")) button.setAttribute("aria-pressed", pressed.includes(button.value));
  row.querySelector(".afterwards").hidden = !row.querySelector(".slots .ill[aria-pressed=true]");
}

function showWaiting() {
  const { taps, savedUndone } = pendingTaps();
  for (const row of new Set(waiting().map((tap) => rowOf(tap.task)).filter(Boolean))) {
    row.classList.add("unsent");
    showRow(row, taps);
  }
  const undoable = document.getElementById("undoable");
  setText(undoable, taps.at(-1)?.label ?? (savedUndone ? "an earlier tap" : undoable.dataset.saved));
  const unshown = taps.filter((tap) => ["pass", "unplanned"].includes(tap.do)).map((tap) => tap.label);
  if (savedUndone) unshown.unshift(`undo of ${undoable.dataset.saved}${savedUndone > 1 ? ` and ${savedUndone - 1} more` : ""}`);
  const line = document.getElementById("unshown");
  line.hidden = !(unreachable && unshown.length);
  setText(line, `Kept, and shown when hurex is back: ${unshown.join("; ")}.`);
  tick();
}

function show(text) {
  const page = new DOMParser().parseFromString(text, "text/html").getElementById("checklist");
  if (!page) return location.reload();
  morph(list, page);
  for (const field of list.querySelectorAll("input[type=text]")) {
    const unsent = waiting().some((tap) => tap.task === field.form.elements.task.value);
    if (field === document.activeElement || unsent || field.form.querySelector(".conflict")) continue;
    field.value = field.defaultValue;
    seenIn.delete(field.form);
  }
  showWaiting();
}

let sending = false;
async function drain() {
  if (sending) return;
  sending = true;
  let refused = ""; // the taps that waited behind it must not cover it with "Saved"
  for (let tap; (tap = waiting()[0]); ) {
    const body = new URLSearchParams({ secret, tap: tap.tap, do: tap.do, task: tap.task, value: tap.value, at: tap.at });
    for (const text of tap.was) body.append("was", text);
    const reply = await send(tapAddress, body);
    unreachable = Boolean(reply.error);
    if (reply.error) {
      showWaiting();
      const count = waiting().length;
      say(`${count} ${count > 1 ? "taps wait" : "tap waits"} in this browser, so go on marking. ${reply.error}`, true);
      setTimeout(drain, RETRY_MS);
      break;
    }
    forget(tap);
    show(reply.page);
    if (typeof reply.conflict === "string") showConflict(tap, reply.conflict);
    else if ((refused = reply.refused || refused)) say(refused, true);
    else if (list.querySelector(".conflict")) say("A note is still not saved. See the marked step.", true);
    else say(reply.said || "Saved");
    if (tap.do === "unplanned") list.querySelector(`[data-task="${CSS.escape(reply.task)}"]`)?.scrollIntoView({ block: "nearest" });
    if (reply.go && !waiting().length) return location.assign(reply.go);
  }
  sending = false;
}

// For each note, the texts that this tab has seen or sent.
const seenIn = new WeakMap();
function add(form, action, label = "a typed time") {
  const value = form.elements.value?.value ?? "";
  const tap = { tap: crypto.randomUUID(), order: ++made, do: action, label, task: form.elements.task.value, value, at: Date.now() / 1000, was: [] };
  if (action === "note") {
    // Only its latest text needs sending. It may follow any that an unsent one could.
    const earlier = waiting().filter((each) => each.do === "note" && each.task === tap.task);
    const last = seenIn.get(form) ?? form.elements.value.defaultValue;
    tap.was = [...new Set([last, ...earlier.flatMap((each) => [...each.was, each.value])])];
    seenIn.set(form, value);
    keep(tap);
    earlier.forEach(forget);
  } else {
    keep(tap);
  }
  showWaiting();
  drain();
}

function showConflict(tap, theirs) {
  const form = rowOf(tap.task)?.querySelector(".note");
  if (!form) return;
  const later = waiting().filter((each) => each.do === "note" && each.task === tap.task);
  later.forEach(forget);
  if (document.activeElement !== form.elements.value) form.elements.value.value = (later[0] ?? tap).value;
  seenIn.set(form, theirs);
  askAboutConflict(form, theirs, () => add(form, "note"), () => (form.elements.value.value = theirs));
}

let last = {};
list.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  if (form.matches(".typed, .note") && form.id !== "set-clock") return document.activeElement.blur();
  const repeated = last.button === event.submitter && event.timeStamp - last.time < DOUBLE_TAP_MS;
  last = { button: event.submitter, time: event.timeStamp };
  const step = form.closest(".task")?.querySelector(".title b").textContent ?? "";
  const label = `${step} ${event.submitter?.textContent.toLowerCase() ?? ""}`.trim().slice(0, 22);
  if (!repeated) add(form, event.submitter?.value || form.elements.do.value, label);
  if (form.id === "set-clock") form.reset();
});
list.addEventListener("input", ({ target: { form } }) => {
  if (form.matches(".note") && !form.querySelector(".conflict")) add(form, "note");
});
list.addEventListener("change", ({ target: { form } }) => {
  if (form.matches(".typed") && form.id !== "set-clock") add(form, form.elements.do.value);
});

// Another tab may have marked this run meanwhile.
document.addEventListener("visibilitychange", async () => {
  if (document.hidden || waiting().length) return;
  const before = made;
  const answer = await fetch(location.href).catch(() => null);
  const text = answer?.ok && (await answer.text());
  if (text && made === before) show(text);
});
addEventListener("beforeunload", (event) => inMemory.size && event.preventDefault());
setInterval(tick, 250);
showWaiting();
drain();
