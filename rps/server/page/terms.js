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

// What ORDER BY compares: first the kind of a term, and then its value or its text.
export function sortKey(term) {
  if (term[0] !== '"') return term[0] === "<" ? [2, byCodePoint(term.slice(1, -1))] : [term ? 1 : 0, term];
  const { text, datatype, isNumber, builtIn } = literal(term);
  const [rank, value] = isNumber ? [3, number(text)]
    : builtIn === "boolean" ? [4, { false: 0, 0: 0, true: 1, 1: 1 }[text] ?? NaN]
      : /^dateTime/.test(builtIn) ? [5, instant(text)]
        : builtIn === "date" ? [5, instant(text.replace(/^-?\d+-\d+-\d+/, "$&T00:00:00"))] : [0, NaN];
  if (!Number.isNaN(value)) return [rank, value];
  return datatype && builtIn !== "string" ? [7, byCodePoint(`${datatype} ${text}`)] : [6, byCodePoint(text)];
}

function number(text) {
  return /^[+-]?\d{16,}$/.test(text) ? BigInt(text) : Number(text.replace("INF", "Infinity"));
}

// A time with no offset is taken to be in UTC.
function instant(text) {
  return Date.parse(/(Z|[+-]\d\d:\d\d)$/.test(text) ? text : `${text}Z`);
}

// JavaScript compares UTF-16 units, in which a surrogate comes too early.
function byCodePoint(text) {
  return text.replace(/[\ud800-\uffff]/g, (unit) => String.fromCharCode(unit.charCodeAt() + (unit < "\ue000" ? 0x2000 : -0x800)));
}
