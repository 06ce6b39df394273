// Lets readers sort and filter the long tables of a report. Without it, the page still shows them whole.
"use strict";
const collator = new Intl.Collator("en", {numeric: true});

// Numbers sort by their stored value, and text naturally. A cell with neither goes last.
function keyOf(cell) {
  if ("value" in cell.dataset) return Number(cell.dataset.value);
  return cell.textContent === "-" ? null : cell.textContent;
}

function compare(first, second, direction) {
  if (first === null || second === null) return (first === null) - (second === null);
  if (typeof first !== "number" || typeof second !== "number") return direction * collator.compare(first, second);
  return direction * ((first > second) - (first < second));
}

// A heading sorts upwards, then downwards, and then gives back the report's own order.
function makeSortable(table, rows) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.addEventListener("click", () => {
      const order = {null: "ascending", ascending: "descending"}[heading.getAttribute("aria-sort")];
      headings.forEach(other => other.removeAttribute("aria-sort"));
      const keyed = rows.map(row => [keyOf(row.cells[column]), row]);
      if (order) {
        heading.setAttribute("aria-sort", order);
        keyed.sort(([first], [second]) => compare(first, second, order === "ascending" ? 1 : -1));
      }
      table.tBodies[0].replaceChildren(...keyed.map(([, row]) => row));
    });
  });
}

// A row stays if it has every word. A value does not fit a longer number, so p=0.1 leaves out p=0.15.
function makeFilterable(table, rows) {
  const texts = rows.map(row => [...row.cells].map(cell => cell.textContent).join(" ").toLowerCase());
  const input = Object.assign(document.createElement("input"), {type: "search", placeholder: "Filter the rows"});
  input.setAttribute("aria-label", "Filter the rows");
  const count = document.createElement("output");
  const bar = Object.assign(document.createElement("p"), {className: "filter"});
  bar.append(input, count);
  table.parentElement.before(bar);
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/).filter(Boolean);
    const patterns = words.map(word => {
      const literal = word.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
      return new RegExp(/=.*\d$/.test(word) ? literal + "(?![\\d.])" : literal);
    });
    rows.forEach((row, index) => { row.hidden = !patterns.every(pattern => pattern.test(texts[index])); });
    const shown = rows.filter(row => !row.hidden).length;
    count.value = words.length ? `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows` : "";
  });
}

for (const table of document.querySelectorAll("table.long")) {
  const rows = [...table.tBodies[0].rows];
  makeSortable(table, rows);
  makeFilterable(table, rows);
}
