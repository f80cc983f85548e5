import { draw } from "./drawing.js";
import { html } from "./elements.js";

const SHOWN = 1000; // rows; a download has them all
const JSON_RESULTS = "application/sparql-results+json";
const TABLES = { csv: "text/csv", tsv: "text/tab-separated-values", json: JSON_RESULTS, xml: "application/sparql-results+xml" };
const GRAPHS = { ttl: "text/turtle", nt: "application/n-triples", jsonld: "application/ld+json" };

const $ = (id) => document.getElementById(id);
const latest = {}; // for each pane, its newest request; a slower, older one is dropped
let prefixes = {};

async function post(route, body, accept = "*/*") {
  const type = route === "api/explain" ? "application/json" : "application/sparql-query";
  const response = await fetch(route, { method: "POST", body, headers: { "Content-Type": type, Accept: accept } });
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  const header = (name) => decodeURIComponent(response.headers.get(name) ?? "");
  return { text, type: header("Content-Type"), incomplete: header("X-RPS-Incomplete"), notes: header("X-RPS-Notes") };
}

function into(pane, request, show, fail) {
  latest[pane] = request;
  request.then((reply) => latest[pane] === request && show(reply), (error) => latest[pane] === request && fail(error.message));
}

function report(text, line = "problem") {
  $(line).textContent = text;
  $(line).hidden = !text;
}

function note(text) {
  $("proof").replaceChildren(html("p", { class: "quiet" }, text));
}

function run() {
  const query = $("query").value;
  const start = performance.now();
  report("");
  report("", "notes");
  latest.proof = null;
  note("Choose an answer to see why it holds.");
  $("status").textContent = "Running…";
  $("results").replaceChildren();
  $("downloads").replaceChildren();
  into("answers", post("sparql", query, `${JSON_RESULTS}, application/n-triples`), (reply) => {
    const isTable = reply.type.startsWith(JSON_RESULTS);
    const summary = isTable ? showTable(query, JSON.parse(reply.text)) : showGraph(reply.text);
    $("status").textContent = `${summary} in ${Math.round(performance.now() - start)} ms`;
    if (reply.incomplete) report(`Answers may be missing: ${reply.incomplete}`);
    if (reply.notes) report(`Note: ${reply.notes}`, "notes");
    $("downloads").replaceChildren(...Object.entries(isTable ? TABLES : GRAPHS).map(([name, type]) =>
      html("button", { click: () => download(query, name, type), "aria-label": `Download ${name}` }, name.toUpperCase())));
  }, (message) => {
    $("status").textContent = "";
    report(message);
  });
  const rewritten = (text, look) => Object.assign($("rewriting"), { textContent: text, className: look });
  rewritten("Rewriting…", "quiet");
  into("rewriting", post("api/rewrite", query), (reply) => rewritten(reply.text, ""), (message) => rewritten(message, "quiet"));
}

function showTable(query, { head, results, boolean }) {
  if (!results) return fill(["answer"], [[String(boolean)]], () => ({ query }));
  const rows = results.bindings.map((row) => head.vars.map((name) => (row[name] ? written(row[name]) : "")));
  return fill(head.vars.map((name) => `?${name}`), rows,
    (row) => ({ query, row: Object.fromEntries(head.vars.map((name, i) => [name, row[i]])) }));
}

function showGraph(text) {
  const triples = text.split("\n").filter(Boolean).map((line) => line.match(/^(\S+) (\S+) (.*) \.$/s).slice(1));
  return fill(["subject", "predicate", "object"], triples, (triple) => ({ query: triple.join(" ") }));
}

function fill(names, rows, question) {
  const lines = rows.slice(0, SHOWN).map((row) =>
    html("tr", { click: (event) => explain(event.currentTarget, question(row)) },
      ...row.map((term) => html("td", {}, shortened(term))),
      html("td", {}, html("button", {}, "Why?"))));
  $("results").replaceChildren(
    html("thead", {}, html("tr", {}, ...names.map((name) => html("th", { scope: "col" }, name)), html("th", {}))),
    html("tbody", {}, ...lines));
  return `${rows.length.toLocaleString("en")} row${rows.length === 1 ? "" : "s"}${rows.length > SHOWN ? ` (the first ${SHOWN} shown)` : ""}`;
}

function written({ type, value, datatype, "xml:lang": language }) {
  if (type === "uri") return `<${value}>`;
  if (type === "bnode") return `_:${value}`;
  return JSON.stringify(value) + (language ? `@${language}` : datatype ? `^^<${datatype}>` : "");
}

function shortened(term) {
  return term.replace(/(^|\^\^)<([^<>]*)>$/, (whole, before, iri) => {
    const found = Object.entries(prefixes).find(([, start]) => iri.startsWith(start) && /^[\w-]+$/.test(iri.slice(start.length)));
    return found ? `${before}${found[0]}:${iri.slice(found[1].length)}` : whole;
  });
}

function explain(line, question) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  line.classList.add("chosen");
  note("Looking for a proof…");
  into("proof", post("api/explain", JSON.stringify(question)), (reply) => {
    const { roots, steps } = JSON.parse(reply.text);
    const seen = new Set();
    const list = (numbers) => html("ul", {}, ...numbers.map((number) => {
      const { text, kind, source, premises } = steps[number];
      const again = seen.has(number) && premises.length;
      seen.add(number);
      const reason = again ? "as above" : kind === "stored" ? `stored by ${source}` : source || kind;
      return html("li", {}, html("code", {}, text), html("small", { class: kind }, reason), list(again ? [] : premises));
    }));
    if (roots.length) $("proof").replaceChildren(list(roots));
    else note("This row rests on no triple.");
  }, note);
}

async function download(query, extension, type) {
  try {
    const href = URL.createObjectURL(new Blob([(await post("sparql", query, type)).text], { type }));
    html("a", { href, download: `answers.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    report(error.message);
  }
}

async function start() {
  const response = await fetch("api/system");
  if (!response.ok) throw new Error(await response.text());
  const system = await response.json();
  prefixes = { xsd: "http://www.w3.org/2001/XMLSchema#", ...system.prefixes };
  const prologue = Object.entries(system.prefixes).map(([name, iri]) => `PREFIX ${name}: <${iri}>\n`).join("");
  const examples = [
    ...system.examples,
    { name: "Some triples", text: `${prologue}\nSELECT * WHERE {\n  ?s ?p ?o .\n}\nLIMIT 100\n` },
    { name: "Classes by size", text: `${prologue}\nSELECT ?class (COUNT(*) AS ?n) WHERE {\n  ?s a ?class .\n}\nGROUP BY ?class ORDER BY DESC(?n)\n` },
  ];
  $("examples").replaceChildren(...examples.map(({ name }) => html("option", {}, name)));
  $("examples").addEventListener("change", () => { $("query").value = examples[$("examples").selectedIndex].text; });
  $("query").value ||= examples[0].text;
  draw($("drawing"), system);
}

$("run").addEventListener("click", run);
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    run();
  }
});
note("Run a query, then choose an answer to see why it holds.");
start().catch((error) => report(error.message));
