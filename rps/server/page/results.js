// Writes the rows that the page holds in the four formats of SPARQL results.
import { literal } from "./terms.js";

export const writers = { csv, tsv, json, xml };

function csv(names, rows) {
  const field = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const plain = (term) => (term[0] === "_" || !term ? term : described(term).value);
  const line = (cells) => `${cells.map(field).join(",")}\r\n`;
  return [line(names.map(bare)), ...rows.map((row) => line(row.map(plain)))];
}

function tsv(names, rows) {
  return [names, ...rows].map((row) => `${row.join("\t")}\n`);
}

function json(names, rows) {
  const solutions = rows.map((row, i) => `${i ? "," : ""}\n${JSON.stringify(Object.fromEntries(bindings(names, row)))}`);
  return [`{"head":{"vars":${JSON.stringify(names.map(bare))}},"results":{"bindings":[`, ...solutions, "\n]}}\n"];
}

function xml(names, rows) {
  const binding = ([name, { type, value, ...more }]) => {
    const attributes = Object.entries(more).map(([key, text]) => ` ${key}="${escaped(text)}"`).join("");
    return `<binding name="${name}"><${type}${attributes}>${escaped(value)}</${type}></binding>`;
  };
  return [
    '<?xml version="1.0"?>\n<sparql xmlns="http://www.w3.org/2005/sparql-results#">\n',
    `<head>${names.map((name) => `<variable name="${bare(name)}"/>`).join("")}</head>\n<results>\n`,
    ...rows.map((row) => `<result>${bindings(names, row).map(binding).join("")}</result>\n`),
    "</results>\n</sparql>\n",
  ];
}

function escaped(text) {
  if (/[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/.test(text)) throw new Error("A value has a character that XML cannot hold. Choose another format.");
  return text.replace(/[&<>"\r]/g, (mark) => `&#${mark.charCodeAt()};`);
}

function bare(name) {
  return name.slice(1);
}

function bindings(names, row) {
  return names.flatMap((name, i) => (row[i] ? [[bare(name), described(row[i])]] : []));
}

function described(term) {
  if (term[0] === "<") return { type: "uri", value: term.slice(1, -1) };
  if (term[0] === "_") return { type: "bnode", value: term.slice(2) };
  const { text, datatype, language } = literal(term);
  return { type: "literal", value: text, ...(language && { "xml:lang": language.slice(1) }), ...(datatype && { datatype }) };
}
