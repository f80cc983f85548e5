// Terms arrive as N-Triples writes them.

const XSD = "http://www.w3.org/2001/XMLSchema#";
const NUMERIC = /^(integer|decimal|double|float|long|int|short|byte|(non)?(Posi|Nega|posi|nega)tiveInteger|unsigned\w+)$/;
const BARE = /^(boolean|date|dateTime|dateTimeStamp|time|gYear|gYearMonth)$/;
const ESCAPED = { t: "\t", b: "\b", n: "\n", r: "\r", f: "\f" };

export const prefixes = {
  rdf: "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
  rdfs: "http://www.w3.org/2000/01/rdf-schema#",
  owl: "http://www.w3.org/2002/07/owl#",
  xsd: XSD,
};

export function declared(query) {
  return Object.fromEntries([...query.matchAll(/\bprefix\s+([\w.-]*):\s*<([^<>\s]*)>/gi)].map((found) => found.slice(1)));
}

export function prefixed(iri, known = prefixes) {
  const fits = ([, start]) => iri.startsWith(start) && /^[\p{L}\d_]([\p{L}\d_.-]*[\p{L}\d_-])?$/u.test(iri.slice(start.length));
  const found = Object.entries(known).find(fits);
  return found ? `${found[0]}:${iri.slice(found[1].length)}` : `<${iri}>`;
}

export function literal(term) {
  const end = term.lastIndexOf('"');
  const tag = term.slice(end + 1);
  const datatype = tag[0] === "^" ? tag.slice(3, -1) : "";
  const builtIn = datatype.startsWith(XSD) ? datatype.slice(XSD.length) : "";
  const text = term.slice(1, end).replace(/\\(u\w{4}|U\w{8}|.)/g, (_, code) =>
    (code[1] ? String.fromCodePoint(parseInt(code.slice(1), 16)) : ESCAPED[code] ?? code));
  const isNumber = NUMERIC.test(builtIn);
  return { text, datatype, language: tag[0] === "@" ? tag : "", isNumber, isBare: isNumber || BARE.test(builtIn), builtIn };
}

// A rank and a value, in about the order of ORDER BY.
export function sortKey(term) {
  if (term[0] !== '"') return [term ? 1 + (term[0] === "<") : 0, term.slice(1, -1)];
  const { text, isNumber, builtIn } = literal(term);
  const value = isNumber ? Number(text.replace("INF", "Infinity")) : builtIn.startsWith("date") ? Date.parse(text) : NaN;
  return Number.isNaN(value) ? [5, text] : [4 - isNumber, value];
}
