import { withAges } from "./ages.js";
import * as browsing from "./browsing.js";
import { draw } from "./drawing.js";
import { editor, viewer, vocabulary } from "./editor.js";
import { $, html } from "./elements.js";
import * as history from "./history.js";
import * as planning from "./plan.js";
import * as proof from "./proof.js";
import { pane, post, request, text } from "./requests.js";
import { writers } from "./results.js";
import * as table from "./table.js";
import { declared, prefixes } from "./terms.js";

const TSV = "text/tab-separated-values";
const TABLES = { csv: "text/csv", tsv: TSV, json: "application/sparql-results+json", xml: "application/sparql-results+xml" };
const GRAPHS = { ttl: "text/turtle", nt: "application/n-triples", jsonld: "application/ld+json" };

const query = editor($("editor"), run, history.keepDraft);
const rewriting = viewer($("rewriting"), "Rewriting");
const [asking, rewriter] = [pane(), pane()];
const counted = (rows) => `${rows.toLocaleString("en")} row${rows === 1 ? "" : "s"}`;
let system = null;
let activity = new Map(); // what each live peer did for the last query

function report(message, line = "problem") {
  $(line).textContent = message;
  $(line).hidden = !message;
}

function status(message, isRunning = false) {
  if (!isRunning && document.activeElement === $("cancel")) $("run").focus();
  $("status").textContent = message;
  $("status").classList.toggle("running", isRunning);
  $("cancel").hidden = !isRunning;
}

function clear() {
  asking.stop();
  rewriter.stop();
  status("");
  query.mark("");
  report("");
  report("", "notes");
  proof.say("Choose an answer to see why it holds.");
  table.clear();
  showPlan("");
  $("downloads").replaceChildren();
  unwritten("The same question, for stores that know no mapping.");
}

function run() {
  const asked = query.text;
  history.remember(asked);
  clear();
  status("Running…", true);
  asking.start((signal) => answer(asked, signal), (message) => {
    status("");
    report(message);
    if (query.text === asked) query.mark(message);
  });
  unwritten("Rewriting…");
  rewriter.start(async (signal) => {
    const reply = await text("api/rewrite", asked, signal);
    rewriting.text = reply.text;
    unwritten("");
    report(reply.incomplete && `This rewriting may miss answers: ${reply.incomplete}`, "partial");
  }, (message) => unwritten(message.startsWith("query:") ? "The query has an error." : message));
}

function cancel() {
  asking.stop();
  rewriter.stop();
  status("Cancelled");
  if ($("rewriting").hidden) unwritten("Cancelled.");
}

function unwritten(message) {
  report(message, "unwritten");
  report("", "partial");
  $("rewriting").hidden = $("copy").hidden = Boolean(message);
  $("copy").textContent = "Copy";
}

async function answer(asked, signal) {
  const start = performance.now();
  const progress = (rows) => status(`${counted(rows)} so far…`, true);
  const { lines, type, isCut, incomplete, notes, plan } = await post("sparql", asked, { accept: `${TSV}, ${GRAPHS.nt}`, signal, progress });
  const isTable = type.startsWith(TSV);
  const [names, rows, question] = isTable ? solutions(asked, lines) : triples(asked, lines);
  table.show(names, rows, { ...prefixes, ...declared(asked) }, (row) => proof.explain(question(row)));
  status(`${counted(rows.length)} in ${Math.round(performance.now() - start).toLocaleString("en")} ms`);
  report([incomplete && `Answers may be missing, or wrong if the query negates, counts or has an OPTIONAL: ${incomplete}`, isCut && "There are more rows than the page can hold. A download has them all."]
    .filter(Boolean).join("\n"));
  report(withAges(notes).replace(/^(?=.)/gm, "Note: "), "notes");
  showPlan(plan);
  // The page writes a table that it holds whole. For anything else it must ask again.
  const isHeld = isTable && !isCut && names[0]?.[0] === "?";
  const held = async (name, type) => {
    const shown = table.contents();
    return { blob: new Blob(writers[name](shown.names, shown.rows), { type }), incomplete };
  };
  const file = isHeld ? held : (_, accept) => again(asked, accept);
  $("downloads").replaceChildren(...Object.entries(isTable ? TABLES : GRAPHS).map(([name, media]) =>
    html("button", { click: () => download(name, file(name, media)), "aria-label": `Download ${name}` }, name.toUpperCase())));
}

function solutions(asked, lines) {
  if (["true", "false"].includes(lines[0])) return [["answer"], [[`"${lines[0]}"`]], () => ({ query: asked })];
  const cells = (line) => (lines[0] ? line.split("\t") : []);
  const names = cells(lines[0]);
  return [names, lines.slice(1).map(cells), (row) => ({ query: asked, row: Object.fromEntries(names.map((name, i) => [name, row[i]])) })];
}

function triples(asked, lines) {
  const rows = lines.map((line) => line.match(/^([^ ]+) ([^ ]+) (.*) \.$/s).slice(1));
  return [["subject", "predicate", "object"], rows, ([subject, predicate, object]) => ({ query: asked, row: { subject, predicate, object } })];
}

function showPlan(plan) {
  activity = planning.activity(plan);
  if (system) draw($("drawing"), system, activity);
  planning.show(plan);
}

async function again(asked, accept) {
  const reply = await post("sparql", asked, { accept });
  if (reply.incomplete) report(`Answers may be missing from the download: ${reply.incomplete}`);
  return reply;
}

async function download(extension, file) {
  try {
    const { blob, incomplete } = await file;
    const href = URL.createObjectURL(blob);
    html("a", { href, download: `answers${incomplete ? "-incomplete" : ""}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    report(error.message);
  }
}

async function share() {
  const link = history.link(query.text);
  try {
    await navigator.clipboard.writeText(link);
    $("status").textContent = "The link is copied";
  } catch {
    $("status").textContent = "The link is in the address bar";
  }
}

async function copy() {
  try {
    await navigator.clipboard.writeText(rewriting.text);
    $("copy").textContent = "Copied";
  } catch {
    $("copy").textContent = "Select the text to copy it";
  }
}

// Reads what the system holds now.
async function survey() {
  system = await (await request("api/system")).json();
  Object.assign(prefixes, system.prefixes);
  draw($("drawing"), system, activity);
  Object.assign(vocabulary, { classes: system.classes, properties: system.properties });
  browsing.show(system.vocabulary, (asked) => {
    query.text = asked;
    run();
  });
}

async function start() {
  await survey();
  const examples = [
    ...system.examples,
    { name: "Some triples", text: "SELECT * WHERE {\n  ?s ?p ?o .\n}\nLIMIT 100\n" },
    { name: "Classes by size", text: "SELECT ?class (COUNT(*) AS ?n) WHERE {\n  ?s a ?class .\n}\nGROUP BY ?class ORDER BY DESC(?n)\n" },
  ];
  $("examples").replaceChildren(html("option", { value: "" }, "Examples"), ...examples.map(({ name, text: value }) => html("option", { value }, name)));
  query.text ||= examples[0].text;
}

for (const list of [$("examples"), $("history")]) {
  list.addEventListener("change", () => { query.text = list.value || query.text; });
  list.addEventListener("blur", () => { list.value = ""; });
}
$("run").addEventListener("click", run);
$("cancel").addEventListener("click", cancel);
$("share").addEventListener("click", share);
$("vocabulary").addEventListener("toggle", () => $("vocabulary").open && survey().catch((error) => report(error.message)));
// The user may come back from editing the system's files. A failure is left for the next query to report.
window.addEventListener("focus", () => survey().catch(() => {}));
$("copy").addEventListener("click", copy);
window.addEventListener("popstate", () => {
  query.text = history.current() ?? query.text;
  clear();
});
document.addEventListener("keydown", (event) => {
  if (event.defaultPrevented) return;
  if (event.key === "Escape" && !$("cancel").hidden) cancel();
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    run();
  }
});
query.text = history.current() ?? history.earlier()[0] ?? "";
history.list();
proof.say("Run a query, then choose an answer to see why it holds.");
start().catch((error) => report(error.message));
