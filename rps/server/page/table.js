// The answers, a page at a time. Only the rows in view become elements.
import { $, html } from "./elements.js";
import { pane, post } from "./requests.js";
import { literal, prefixed, sortKey } from "./terms.js";

const SIZE = 50;
const NAMING = ["http://www.w3.org/2004/02/skos/core#prefLabel", "http://www.w3.org/2000/01/rdf-schema#label",
  "https://schema.org/name", "http://schema.org/name", "http://xmlns.com/foaf/0.1/name", "http://purl.org/dc/terms/title"];
const labelling = pane();
let shown = null;

export function clear() {
  shown = null;
  labelling.stop();
  $("results").replaceChildren();
  $("paging").hidden = true;
}

export function show(names, rows, prefixes, explain) {
  shown = { names, rows, prefixes, explain, page: 0, column: -1, sign: 1, labels: new Map() };
  const header = (name, i) => html("th", { scope: "col" }, html("button", { click: () => sort(i) }, name));
  $("results").replaceChildren(html("thead", {}, html("tr", {}, ...names.map(header), html("td", {}))), html("tbody", {}));
  $("paging").hidden = !rows.length;
  turn(0);
}

// All the rows, in the order that the user has chosen.
export function contents() {
  return { names: shown.names, rows: shown.rows };
}

function sort(column) {
  const sign = (shown.sign = column === shown.column ? -shown.sign : 1);
  const keyed = shown.rows.map((row) => [...sortKey(row[column]), row]);
  const plain = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
  keyed.sort((a, b) => sign * (a[0] - b[0] || plain(a[1], b[1])));
  Object.assign(shown, { column, rows: keyed.map((entry) => entry[2]) });
  $("results").querySelectorAll("th").forEach((cell, i) => cell.setAttribute("aria-sort", i === column ? `${sign > 0 ? "a" : "de"}scending` : "none"));
  turn(0);
}

function turn(wanted) {
  const { rows, explain } = shown;
  const pages = Math.max(1, Math.ceil(rows.length / SIZE));
  const page = (shown.page = Math.min(Math.max(Math.floor(wanted) || 0, 0), pages - 1));
  const visible = rows.slice(page * SIZE, (page + 1) * SIZE);
  const choose = (event, row) => {
    if (event.target.closest("a")) return;
    $("results").querySelector(".chosen")?.classList.remove("chosen");
    event.currentTarget.classList.add("chosen");
    explain(row);
  };
  $("results").tBodies[0].replaceChildren(...visible.map((row) =>
    html("tr", { click: (event) => choose(event, row) }, ...row.map(cell), html("td", {}, html("button", {}, "Why?")))));
  $("results").parentElement.scrollTop = 0;
  $("range").textContent = `${(page * SIZE + 1).toLocaleString("en")} to ${(page * SIZE + visible.length).toLocaleString("en")}`;
  Object.assign($("page"), { value: page + 1, max: pages });
  $("previous").setAttribute("aria-disabled", page === 0);
  $("next").setAttribute("aria-disabled", page === pages - 1);
  if ($("labels").checked) labelling.start(label, () => {}); // the rows are right without them
}

function cell(term) {
  if (term[0] === "<") {
    const iri = term.slice(1, -1);
    const name = prefixed(iri, shown.prefixes);
    const link = /^https?:\/\//i.test(iri) ? [html("a", { href: iri, target: "_blank", rel: "noopener", tabindex: -1, "aria-label": "Open" }, "↗")] : [];
    return html("td", { "data-iri": iri, title: iri }, html("code", {}, name), ...link);
  }
  if (term[0] !== '"') return html("td", {}, html("code", {}, term));
  const { text, datatype, language, isNumber, isBare } = literal(term);
  const tag = language || (datatype && !isBare ? prefixed(datatype, shown.prefixes) : "");
  const brief = text.length > 1000 ? `${text.slice(0, 1000)}…` : text;
  return html("td", { class: isNumber ? "number" : "text", title: datatype }, brief, ...(tag ? [html("small", {}, tag)] : []));
}

async function label(signal) {
  const { labels } = shown;
  const cells = [...$("results").querySelectorAll("td[data-iri]")];
  const lacking = [...new Set(cells.map(({ dataset }) => dataset.iri))].filter((iri) => !labels.has(iri) && !/[<>"\\\s]/.test(iri));
  if (lacking.length) {
    const listed = (iris) => iris.map((iri) => `<${iri}>`);
    const query = `SELECT DISTINCT ?x ?name { VALUES ?x { ${listed(lacking).join(" ")} } ?x ${listed(NAMING).join("|")} ?name FILTER isLiteral(?name) }`;
    const { lines } = await post("sparql", query, { accept: "text/tab-separated-values", signal, progress() {} });
    const liking = ({ language }) => [`@${navigator.language.slice(0, 2)}`, "", "@en"].reverse().indexOf(language.slice(0, 3));
    const found = lines.slice(1).map((line) => line.split("\t")).map(([iri, name]) => [iri.slice(1, -1), literal(name)]);
    for (const iri of lacking) labels.set(iri, "");
    for (const [iri, name] of found.sort((a, b) => liking(a[1]) - liking(b[1]))) labels.set(iri, name.text);
  }
  for (const own of cells.filter(({ dataset }) => labels.get(dataset.iri))) {
    own.prepend(html("span", { class: "label" }, labels.get(own.dataset.iri).slice(0, 200)));
  }
}

$("previous").addEventListener("click", () => turn(shown.page - 1));
$("next").addEventListener("click", () => turn(shown.page + 1));
$("page").addEventListener("change", () => turn($("page").value - 1));
$("labels").addEventListener("change", () => { labelling.stop(); turn(shown.page); });
