// The data, and what the table and the plots both use. A run is its row number in the columns.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const allRuns = data.names.map((_, run) => run);
const collator = new Intl.Collator("en", { numeric: true });
const whole = (number) => number.toLocaleString("en");
const isFlagged = (run) => Object.keys(data.flags[run]).length > 0;
const isNumeric = (values) => values.every((v) => v === null || (v.trim() && Number.isFinite(Number(v))));

for (const figure of Object.values(data.figures)) {
  const digits = { minimumFractionDigits: figure.digits, maximumFractionDigits: figure.digits };
  const format = new Intl.NumberFormat("en", digits);
  figure.text = (value) => format.format(value) + figure.unit;
}

// Children that are strings become text nodes, so users' text is never read as markup.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

