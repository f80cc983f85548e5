// The editor of the query, and the view of its rewriting.
import * as cm from "./codemirror.js";
import { declared, prefixed, prefixes } from "./terms.js";

const KEYWORDS = ("SELECT DISTINCT CONSTRUCT DESCRIBE WHERE PREFIX OPTIONAL UNION MINUS FILTER EXISTS BIND VALUES SERVICE GRAPH "
  + "GROUP HAVING ORDER LIMIT OFFSET COUNT SAMPLE GROUP_CONCAT CONCAT CONTAINS STRSTARTS REGEX REPLACE COALESCE BOUND DATATYPE").split(" ");
const look = [cm.StreamLanguage.define(cm.sparql), cm.syntaxHighlighting(cm.classHighlighter)];

export const vocabulary = { classes: [], properties: [] };

export function editor(parent, run, changed) {
  const keys = [{ key: "Mod-Enter", run: () => { run(); return true; } }, { key: "Tab", run: cm.acceptCompletion }];
  const completing = cm.completionKeymap.filter(({ key }) => key !== "Enter"); // Enter always starts a line
  return view(parent, "Query", [
    cm.lineNumbers(), cm.history(), cm.bracketMatching(), cm.closeBrackets(), cm.indentOnInput(),
    cm.autocompletion({ override: [complete], icons: false, defaultKeymap: false }),
    cm.keymap.of([...keys, ...completing, ...cm.defaultKeymap, ...cm.historyKeymap]),
    cm.EditorView.updateListener.of(({ docChanged, state }) => docChanged && changed(state.doc.toString())),
  ]);
}

export function viewer(parent, label) {
  return view(parent, label, [cm.EditorState.readOnly.of(true)]);
}

function view(parent, label, extensions) {
  const own = new cm.EditorView({ parent, extensions: [look, extensions, cm.EditorView.contentAttributes.of({ "aria-label": label })] });
  return {
    get text() { return own.state.doc.toString(); },
    set text(insert) { own.dispatch({ changes: { from: 0, to: own.state.doc.length, insert } }); },
    mark(message) {
      const found = place(own.state.doc, message);
      const effects = found.map(({ from }) => cm.EditorView.scrollIntoView(from));
      own.dispatch(cm.setDiagnostics(own.state, found), { effects });
    },
  };
}

// A message has the line, and mostly quotes what is wrong there. A column counts code points.
function place(doc, text) {
  const [, number, message] = text.match(/^query:(\d+): (.*)/s) ?? [];
  if (!message || number > doc.lines) return [];
  const line = doc.line(Number(number));
  const word = message.match(/(?:found|prefix) '(.+?)'(?:[;\s]|$)/)?.[1];
  const column = message.match(/' at column (\d+)/)?.[1] ?? 1;
  const at = word ? line.text.indexOf(word, [...line.text].slice(0, column - 1).join("").length) : -1;
  const from = line.from + (at < 0 ? line.text.search(/\S|$/) : at);
  return [{ from, to: at < 0 ? line.to : from + word.length, severity: "error", message }];
}

function complete(context) {
  const word = context.matchBefore(/[?$<]?[\p{L}\d_:./#-]*/u);
  const step = word.text[0] === "<" ? 0 : word.text.lastIndexOf("/") + 1; // of a path
  const from = word.from + step;
  const before = context.state.sliceDoc(context.state.doc.lineAt(from).from, from);
  const isInText = /["'#]/.test(before.replace(/<[^<>\s]*>|"[^"]*"|'[^']*'/g, ""));
  if (isInText || (from === context.pos && !context.explicit)) return null;
  const query = context.state.doc.toString();
  return { from, options: choices(word.text.slice(step), before, query) };
}

function choices(word, before, query) {
  const known = { ...prefixes, ...declared(query) };
  const list = (labels, detail) => labels.map((label) => ({ label, detail }));
  const named = (iris) => iris.map((iri) => (word[0] === "<" ? `<${iri}>` : prefixed(iri, known)));
  if (/^[?$]/.test(word)) return list([...new Set(query.match(/[?$]\w+/g))].filter((name) => name !== word));
  if (/\bprefix\s+$/i.test(before)) return Object.entries(prefixes).map(([name, iri]) => ({ label: `${name}: <${iri}>` }));
  const classes = list(named(vocabulary.classes), "class");
  if (/(^|\s)(a|rdf:type)\s+$/.test(before)) return classes;
  if (word === "a") return [];
  const starts = Object.entries(known).map(([name, detail]) => ({ label: `${name}:`, detail }));
  return [...list(named(vocabulary.properties), "property"), ...classes, ...starts, ...list(KEYWORDS)];
}
