// Every page works without this. It recalculates in place, and adds dropping.
"use strict";
const UNREACHABLE = "hurex does not answer. Start hurex app again, and open the address that it prints.";
const RESTARTED = "hurex was started again. Open the address that it printed, and then reload this page.";
const trouble = (answer) => (answer?.status === 403 ? RESTARTED : UNREACHABLE);
const said = document.getElementById("said");
let fading;

// Our addresses start with a secret prefix; guards.py says why. The token should not stay in view.
const prefix = document.body.dataset.prefix;
const address = new URL(location);
if (address.searchParams.has("token")) {
  address.searchParams.delete("token");
  if (!address.pathname.startsWith(prefix)) address.pathname = prefix + address.pathname;
  history.replaceState(null, "", address);
  try {
    localStorage.setItem("prefix", prefix);
  } catch {} // Without storage, only a typed address fails to find its way in.
}

function say(text, failed = false) {
  clearTimeout(fading);
  said.textContent = text;
  said.classList.toggle("failed", failed);
  if (!failed) fading = setTimeout(() => (said.textContent = ""), 2500);
}

// A field named "action" hides the form's own property.
const actionOf = (form) => form.getAttribute("action") ?? location.pathname;

// Returns the reply, or an object whose `error` says why there is none.
async function send(address, body) {
  const answer = await fetch(address, { method: "POST", body, headers: { Accept: "application/json" } }).catch(() => null);
  return (await answer?.json().catch(() => null)) ?? { error: trouble(answer) };
}

function askAboutConflict(form, theirs, keepMine, takeTheirs) {
  const box = document.getElementById("conflict").content.firstElementChild.cloneNode(true);
  box.querySelector("q").textContent = theirs;
  box.querySelectorAll("button").forEach((button, place) => {
    button.onclick = () => {
      box.remove();
      [keepMine, takeTheirs][place]();
    };
  });
  form.append(box);
  say("Not saved: it was changed in another tab.", true);
  return box;
}

// Makes a node like a newer one in place, so that no focus or half-finished tap is lost.
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  if (old.matches("[data-save], :has(> .conflict)")) return;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const keyOf = (node) => `${node.nodeName} ${node.getAttribute?.("id") ?? ""}`;
  let rest = [...old.childNodes];
  for (const node of [...fresh.childNodes]) {
    // A node with an id is looked for further on. Any other can only be the next one.
    const candidates = node.getAttribute?.("id") ? rest : rest.slice(0, 1);
    const place = candidates.findIndex((each) => keyOf(each) === keyOf(node));
    if (place < 0) {
      old.insertBefore(node, rest[0] ?? null);
      continue;
    }
    for (const gone of rest.slice(0, place)) gone.remove();
    morph(rest[place], node);
    rest = rest.slice(place + 1);
  }
  for (const gone of rest) gone.remove();
}

// Forms whose result follows their fields.
let latest = 0;
let interrupted = false;
async function refresh(form) {
  const fields = [...new FormData(form)].filter(([, value]) => value !== "");
  const address = `${actionOf(form)}?${new URLSearchParams(fields)}`;
  const turn = ++latest;
  document.getElementById("result").setAttribute("aria-busy", "true");
  const answer = await fetch(address).catch(() => null);
  const text = await answer?.text().catch(() => null);
  if (turn !== latest) return;
  if (!text || answer.status === 403) return say(trouble(answer), true);
  const page = new DOMParser().parseFromString(text, "text/html");
  if (!page.getElementById("result")) return location.assign(address);
  for (const id of ["result", "tabs", "more"]) document.getElementById(id)?.replaceWith(page.getElementById(id));
  furnishTables();
  history.replaceState(null, "", address);
  say(interrupted ? "Updated. Please click again." : "Updated");
  interrupted = false;
}

function furnishTables() {
  document.querySelectorAll(".sortable table:not(.ordered)").forEach(enliven);
  // What scrolls must be within the keyboard's reach.
  for (const box of document.querySelectorAll(".scroll")) if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
}

// A long list of boxes, or of filters, can be searched. What is ticked stays in view.
const SEARCH_FROM_ITEMS = 9;
function addSearch(list) {
  const items = [...list.querySelectorAll(":scope > :is(label, details)")];
  if (items.length < SEARCH_FROM_ITEMS) return;
  const title = list.closest("details, fieldset").querySelector("summary, legend");
  const input = Object.assign(document.createElement("input"), { type: "search", placeholder: "Search" });
  input.setAttribute("aria-label", `Search ${title.textContent}`);
  input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    for (const item of items) {
      const text = item.textContent.toLowerCase();
      item.hidden = !words.every((word) => text.includes(word)) && !item.querySelector("input:checked");
    }
  });
  title.after(input);
}

// A running job.
async function follow(panel) {
  const answer = await fetch(panel.dataset.progress).catch(() => null);
  if (!answer?.ok) return say(trouble(answer), true);
  const { status, task, fraction } = await answer.json();
  if (status !== "running") return location.reload();
  const [label, bar] = panel.children;
  if (task && label.textContent !== task) label.textContent = task;
  if (typeof fraction === "number") bar.value = fraction;
  else bar.removeAttribute("value");
  setTimeout(follow, 700, panel);
}

function tooLarge(form) {
  const files = [...form.querySelectorAll("[type=file]")].flatMap((input) => [...input.files]);
  return files.reduce((sum, file) => sum + file.size, 0) > document.body.dataset.uploadMb * 1e6;
}

document.addEventListener("change", ({ target: { form, name, type } }) => {
  if (type === "search") return;
  // Another taxonomy has other task types and attributes, so the whole page is new.
  if (name === "taxonomy") location.assign(`?${new URLSearchParams({ taxonomy: form.elements.taxonomy.value })}`);
  else if (form?.matches("[data-live]")) refresh(form);
  else if (form?.matches("[data-send]")) form.requestSubmit();
});

// The result's links and buttons are for the settings that it was made with.
document.addEventListener("click", (event) => {
  if (!(event.target.closest("a, button") && document.querySelector("[aria-busy=true]"))) return;
  if (!event.target.closest("#result, #tabs")) return;
  event.preventDefault();
  say("The result is being brought up to date. Click again when it is.");
  interrupted = true;
}, true);

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (tooLarge(form)) {
    event.preventDefault();
    say(`That is over the limit of ${document.body.dataset.uploadMb} MB. Use the command hurex load.`, true);
  } else if (form.matches("[data-live]")) {
    event.preventDefault();
    refresh(form);
  } else if (!event.defaultPrevented) {
    said.classList.remove("failed");
    said.textContent = "Working…";
  }
});

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    // A file dropped beside its place would otherwise replace the page.
    event.preventDefault();
    const zone = event.target.closest?.(".drop");
    zone?.classList.toggle("over", type === "dragover");
    if (!zone || type !== "drop") return;
    const input = zone.querySelector("input");
    if (event.dataTransfer.files.length > 1 && !input.multiple) return say("Drop one file here.", true);
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  });
}

addEventListener("pageshow", () => (said.textContent = ""));
document.documentElement.classList.add("scripted");
// A field may have been changed before this script ran, and no result may lag behind its form.
for (const form of document.querySelectorAll("[data-live]")) {
  const changed = [...form.elements].find((field) =>
    field.options
      ? field.selectedIndex !== Math.max(0, [...field.options].findIndex((option) => option.defaultSelected))
      : field.matches("input:not([type=hidden], [type=date])") &&
        (field.type === "checkbox" ? field.checked !== field.defaultChecked : field.value !== field.defaultValue));
  changed?.dispatchEvent(new Event("change", { bubbles: true }));
}
furnishTables();
document.querySelectorAll(".values, .group, .columns").forEach(addSearch);
for (const panel of document.querySelectorAll("[data-progress]")) follow(panel);
if (matchMedia("(max-width: 60rem)").matches) document.querySelector(".filters")?.removeAttribute("open");
