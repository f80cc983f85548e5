// The classes and properties of each peer, with the number of stored triples for each.
import { $, html } from "./elements.js";
import { prefixed } from "./terms.js";

const MOST = 200; // names that are shown for one peer
let shown = { vocabulary: {}, ask() {} };

// `ask` is given a query for the name that the user chooses.
export function show(vocabulary, ask) {
  shown = { vocabulary, ask };
  list();
}

function list() {
  const wanted = $("find").value.toLowerCase();
  $("names").replaceChildren(...Object.entries(shown.vocabulary).flatMap(([peer, names]) => {
    const found = names.filter(({ iri }) => `${iri} ${prefixed(iri)}`.toLowerCase().includes(wanted));
    const more = found.length > MOST ? [html("li", { class: "quiet" }, `and ${found.length - MOST} more`)] : [];
    return found.length ? [html("h3", {}, peer), html("ul", {}, ...found.slice(0, MOST).map(item), ...more)] : [];
  }));
}

function item({ iri, kind, count }) {
  const pattern = kind === "class" ? `?s a <${iri}>` : `?s <${iri}> ?o`;
  const click = () => shown.ask(`SELECT * WHERE {\n  ${pattern} .\n}\nLIMIT 100\n`);
  return html("li", {}, html("button", { click, title: iri }, prefixed(iri)), html("small", {}, count === null ? kind : `${kind}, ${count.toLocaleString("en")}`));
}

$("find").addEventListener("input", list);
