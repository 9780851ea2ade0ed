// Sorts and filters the long tables. It moves and hides rows, and never reads a cell as anything but text.
"use strict";
const words = new Intl.Collator("en", { numeric: true });

// A cell's leading number, or NaN. A date is left to be sorted as text.
function leadingNumber(text) {
  if (text === "unbounded") return Infinity;
  const found = /^(?:under |over )?([-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?)(?![\d-])/.exec(text);
  return found && !/^\d+-\d/.test(text) ? Number(found[1].replaceAll(",", "")) : NaN;
}

// Cells with no number come last, whichever way the numbers run.
function compare(a, b, sign) {
  const [x, y] = [leadingNumber(a), leadingNumber(b)];
  if (Number.isNaN(x) !== Number.isNaN(y)) return Number.isNaN(x) ? 1 : -1;
  return sign * (x < y ? -1 : x > y ? 1 : words.compare(a, b));
}

function addSorting(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    // Rising, then falling, then back to the order of the summary.
    heading.addEventListener("click", () => {
      const order = { ascending: "descending", descending: "none" }[heading.getAttribute("aria-sort")] ?? "ascending";
      headings.forEach((each) => each.setAttribute("aria-sort", each === heading ? order : "none"));
      const text = (row) => row.cells[column].textContent.trim();
      const sign = order === "ascending" ? 1 : -1;
      table.tBodies[0].append(...(order === "none" ? rows : [...rows].sort((a, b) => compare(text(a), text(b), sign))));
    });
  });
}

function addFilter(table, rows) {
  const [bar, box, count] = ["p", "input", "output"].map((tag) => document.createElement(tag));
  Object.assign(box, { type: "search", placeholder: "Filter the rows", ariaLabel: "Filter the rows" });
  bar.className = "filter";
  bar.append(box, count);
  table.parentElement.before(bar);
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join("\n").toLowerCase());
  box.addEventListener("input", () => {
    const wanted = box.value.toLowerCase().split(/\s+/).filter(Boolean);
    rows.forEach((row, at) => (row.hidden = !wanted.every((word) => texts[at].includes(word))));
    // It is printed too, so that a filtered table is never taken for the whole.
    const shown = rows.filter((row) => !row.hidden).length;
    count.textContent = wanted.length ? `Rows with "${box.value.trim()}": ${shown} of ${rows.length}` : "";
  });
}

for (const table of document.querySelectorAll("table.long")) {
  const rows = [...table.tBodies[0].rows];
  addSorting(table, rows);
  addFilter(table, rows);
}
