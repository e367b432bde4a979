// The samples that have the chosen junction.

import { link } from "./address.js";
import { counted, html, number, place, replace } from "./dom.js";
import { moved, regionOf } from "./navigation.js";
import { ask, route } from "./server.js";

const [MAX_COLUMNS, MAX_KINDS] = [10, 4];

/** Chooses the fields to show: names, fields that the groups use, then other categories. */
function chosenColumns(columns, query, categories) {
  const filters = `${query.a} ${query.b}`.toLowerCase();
  const mentioned = columns.slice(2).filter((name) => filters.includes(name.toLowerCase()));
  const group = query.b ? ["group"] : [];
  const kinds = Object.keys(categories).slice(0, MAX_KINDS);
  const name = columns.includes("external_id") ? "external_id" : "rail_id";
  const wanted = [...group, "reads", name, ...mentioned, ...kinds, "study", "rail_id"];
  const rest = columns.length <= MAX_COLUMNS ? columns.slice(1) : [];
  const positions = [...wanted, ...rest].map((each) => columns.indexOf(each));
  return [...new Set(positions)].filter((at) => at >= 0).slice(0, MAX_COLUMNS);
}

const parametersOf = ({ junction, a, b }) => ({ junction, a, b });

/** An error is shown in this panel alone, since the rest of the page works without it. */
export const fetchSamples = (query) =>
  query.junction &&
  ask("samples", route(query.compilation, "page/samples", parametersOf(query))).catch((error) => ({ error }));

export function showSamples(section, { samples, query, about, view }) {
  section.hidden = !samples;
  if (!samples) return;
  const close = link("Close", { junction: "" });
  if (samples.error) {
    replace(section, html("div", { class: "heading" }, html("h2", {}, samples.error.message), close));
    return;
  }
  const { contig, start, end, count, columns, rows } = samples;
  const chosen = chosenColumns(columns, query, about.categories);
  const line = (tag, cells) =>
    html("tr", {}, chosen.map((at) => html(tag, { class: at === 1 ? "number" : null, title: cells[at] }, cells[at])));
  const around = regionOf(moved({ ...view, contig, start, end }, 1.5));
  const download = route(query.compilation, "page/samples.csv", parametersOf(query));
  replace(
    section,
    html(
      "div", { class: "heading" },
      html("h2", {}, place(contig, samples), " ", html("small", {}, `in ${counted(count, "sample")}`)),
      close,
    ),
    html(
      "div", { class: "scroll", tabindex: 0 },
      html("table", {}, html("thead", {}, line("th", columns)), html("tbody", {}, rows.map((row) => line("td", row)))),
    ),
    html(
      "p", { class: "hint" },
      count > rows.length && `These are the ${number(rows.length)} with most reads. `,
      link("Zoom to junction", { view: around }, "zoom"),
      " · ",
      html("a", { href: download, download: "" }, "Download CSV"),
      " with every sample and field",
    ),
  );
}
