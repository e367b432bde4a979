// The table of runs. It holds one page of rows at a time, so its size does not slow it down.

const PAGE_ROWS = 20;
const view = { column: null, direction: 1, page: 0 };
const columns = [
  { title: "Run", values: data.names },
  ...Object.entries(data.figures).map(([key, figure]) => ({ key, ...figure })),
  ...data.texts,
];
const searchable = allRuns.map((run) =>
  [data.names[run], ...data.texts.map(({ values }) => values[run])].join("\n").toLowerCase());

function listedRuns() {
  const wanted = byId("search").value.trim().toLowerCase();
  const onlyFlagged = byId("only-flagged").checked;
  const runs = allRuns.filter((run) => searchable[run].includes(wanted) && (!onlyFlagged || isFlagged(run)));
  if (!view.column) return runs;
  const { key, values } = view.column;
  const compare = key || isNumeric(values) ? (a, b) => a - b : collator.compare;
  // Gaps come last in either direction.
  return runs.sort((a, b) =>
    (values[a] === null) - (values[b] === null) || view.direction * compare(values[a], values[b]));
}

function cell(column, run) {
  const value = column.values[run];
  const made = element("td", {}, value === null ? "–" : column.key ? column.text(value) : value);
  const flag = column === columns[0] ? Object.values(data.flags[run]).join("\n") : data.flags[run][column.key];
  made.title = flag || (value === null ? "Not available" : column.key ? "" : value);
  made.classList.toggle("number", Boolean(column.key));
  made.classList.toggle("missing", value === null);
  made.classList.toggle("flagged", Boolean(flag));
  return made;
}

function showPage(page) {
  const runs = listedRuns();
  const first = page * PAGE_ROWS;
  const shown = runs.slice(first, first + PAGE_ROWS);
  view.page = page;
  document.querySelector("tbody").replaceChildren(
    ...shown.map((run) => element("tr", {}, ...columns.map((column) => cell(column, run)))));
  byId("range").textContent = runs.length
    ? `${whole(first + 1)}–${whole(first + shown.length)} of ${whole(runs.length)}` : "No run matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= runs.length;
}

function heading(column) {
  const button = element("button", { title: column.meaning ?? "" }, column.title);
  const made = element("th", { scope: "col", className: column.key ? "number" : "" }, button);
  button.onclick = () => {
    view.direction = view.column === column ? -view.direction : 1;
    view.column = column;
    document.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    made.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    showPage(0);
  };
  return made;
}

function findRun(name) {
  byId("search").value = name;
  byId("only-flagged").checked = false;
  showPage(0);
  byId("runs").scrollIntoView();
}

document.querySelector("thead").append(element("tr", {}, ...columns.map(heading)));
byId("search").oninput = byId("only-flagged").onchange = () => showPage(0);
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
byId("previous").hidden = byId("next").hidden = allRuns.length <= PAGE_ROWS;
for (const link of document.querySelectorAll("[data-run]")) link.onclick = () => findRun(link.dataset.run);
showPage(0);

