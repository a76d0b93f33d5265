// Sorting and filtering a table, in the report and in the app.
"use strict";
const FILTER_FROM_ROWS = 8;

function numberIn(cell) {
  return parseFloat(cell.textContent.replace(/[,<>]/g, "").replace(/^(inf|fail)$/, "Infinity"));
}

function sortBy(table, header) {
  const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const rows = [...table.tBodies[0].rows].sort((one, other) => {
    const cells = [one, other].map((row) => row.cells[header.cellIndex]);
    if (!header.classList.contains("number")) {
      return direction * cells[0].textContent.localeCompare(cells[1].textContent, "en", { numeric: true });
    }
    const [a, b] = cells.map(numberIn);
    // Cells without a number go last in both directions.
    return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : direction * ((a > b) - (a < b));
  });
  table.tBodies[0].append(...rows);
}

function addFilter(table) {
  const input = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter rows" });
  const status = document.createElement("output");
  input.setAttribute("aria-label", "Filter the table below");
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    const rows = [...table.tBodies[0].rows];
    for (const row of rows) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !words.every((word) => text.includes(word));
    }
    status.value = input.value ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "";
  });
  table.parentNode.before(input, status);
}

function enliven(table) {
  const size = table.tBodies[0].rows.length;
  if (size >= FILTER_FROM_ROWS) addFilter(table);
  for (const header of size > 1 ? table.tHead.rows[0].cells : []) {
    if (!header.textContent) continue;
    const button = Object.assign(document.createElement("button"), { type: "button" });
    button.append(...header.childNodes);
    button.addEventListener("click", () => sortBy(table, header));
    header.append(button);
  }
}
