// The peers on the left, the vocabularies that they use on the right, and arcs for the mappings between those.
import { svg } from "./elements.js";
import { prefixes } from "./terms.js";

const MOST = 12; // vocabularies, those with mappings first
const [PEER, VOCABULARY, WIDTH] = [190, 250, 110];

// `activity` says, by peer, what it did for the last query.
export function draw(target, { peers, edges, bridges, mappings }, activity = new Map()) {
  const every = [...new Set([...bridges.flatMap(({ from, to }) => [from, to]), ...peers.flatMap((peer) => peer.vocabularies)])];
  const names = every.slice(0, MOST);
  const height = Math.max(peers.length * 58, names.length * 40, 150);
  const place = (i, all) => (i + 0.5) * height / all.length;
  const rows = new Map(names.map((name, i) => [name, place(i, names)]));
  const count = (from, to) => bridges.find((bridge) => bridge.from === from && bridge.to === to)?.rules ?? 0;
  const pairs = names.flatMap((upper, i) => names.slice(i + 1).map((lower) => [upper, lower]));
  const arcs = pairs.map(([a, b]) => [rows.get(a), rows.get(b), count(a, b), count(b, a)]).filter(([, , down, up]) => down + up);
  const head = svg("marker", { id: "head", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto-start-reverse" },
    svg("path", { d: "M1 1 L7 4 L1 7" }));
  const more = every.length > MOST ? [svg("text", { x: VOCABULARY + WIDTH / 2, y: height + 8, class: "small" }, `and ${every.length - MOST} more`)] : [];
  target.setAttribute("viewBox", `-6 0 440 ${height + 16 * more.length}`);
  target.setAttribute("aria-label", [`${peers.length} peers and ${mappings} mappings`,
    ...edges.map((edge) => `${edge.mappings} from ${edge.from} to ${edge.to}`)].join("; "));
  target.replaceChildren(head, ...more,
    ...peers.flatMap((peer, i) => peer.vocabularies.filter((name) => rows.has(name)).map((name) => use(place(i, peers), rows.get(name)))),
    ...arcs.map((own) => arc(...own, height)),
    ...peers.map((peer, i) => box(place(i, peers), peer, activity.get(peer.name))),
    ...names.map((name) => pill(rows.get(name), name)));
}

function use(from, to) {
  const middle = (PEER + VOCABULARY) / 2;
  return svg("path", { class: "use", d: `M${PEER} ${from} C${middle} ${from} ${middle} ${to} ${VOCABULARY} ${to}` });
}

function arc(top, bottom, down, up, height) {
  const x = VOCABULARY + WIDTH + 2;
  const far = x + 6 + 80 * (bottom - top) / height;
  const heads = { "marker-start": up ? "url(#head)" : "none", "marker-end": down ? "url(#head)" : "none" };
  return svg("g", {},
    svg("title", {}, `Mappings and axioms: ${down} downward, ${up} upward`),
    svg("path", { d: `M${x} ${top + 6} C${far} ${top + 6} ${far} ${bottom - 6} ${x} ${bottom - 6}`, ...heads }),
    svg("text", { x: (x + 3 * far) / 4, y: (top + bottom) / 2, class: "count" }, down + up));
}

function box(y, { name, triples, links }, did) {
  const size = triples === null ? "asked live" : `${triples.toLocaleString("en")} triple${triples === 1 ? "" : "s"}`;
  return svg("g", { class: "peer" },
    svg("title", {}, name),
    svg("rect", { x: 0, y: y - 23, width: PEER, height: 46, rx: 8 }),
    svg("text", { x: PEER / 2, y: y - 8 }, brief(name, 22)),
    svg("text", { x: PEER / 2, y: y + 11, class: "small" }, did ?? size + (links ? ", with sameAs" : "")));
}

function pill(y, namespace) {
  const prefix = Object.keys(prefixes).find((name) => prefixes[name] === namespace);
  const name = prefix === undefined ? namespace.split(/[/#]/).filter(Boolean).pop() : `${prefix}:`;
  return svg("g", { class: "vocabulary" },
    svg("title", {}, namespace),
    svg("rect", { x: VOCABULARY, y: y - 14, width: WIDTH, height: 28, rx: 14 }),
    svg("text", { x: VOCABULARY + WIDTH / 2, y }, brief(name, 12)));
}

function brief(text, most) {
  return text.length > most ? `${text.slice(0, most - 1)}…` : text;
}
