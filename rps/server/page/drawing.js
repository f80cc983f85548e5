// The peers on a ring, with an arrow for the mappings from one to another.
import { svg } from "./elements.js";

export function draw(target, { peers, edges, mappings }) {
  const scale = Math.max(1, peers.length / 5);
  const places = new Map(peers.map((peer, i) => {
    const angle = Math.PI * (2 * i - 1) / peers.length - Math.PI / 2 - (peers.length === 2 ? Math.PI : 0);
    const radius = peers.length > 1 ? scale : 0;
    return [peer.name, [135 * radius * Math.cos(angle), 105 * radius * Math.sin(angle)]];
  }));
  const head = svg("marker", { id: "head", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 7, markerHeight: 7, orient: "auto" },
    svg("path", { d: "M1 1 L7 4 L1 7" }));
  target.setAttribute("viewBox", [-200, -150, 400, 300].map((n) => n * scale).join(" "));
  target.setAttribute("aria-label", [`${peers.length} peers and ${mappings} mappings`,
    ...edges.map((edge) => `${edge.mappings} from ${edge.from} to ${edge.to}`)].join("; "));
  target.replaceChildren(head,
    ...edges.map((edge) => arrow(places.get(edge.from), places.get(edge.to), edge.mappings)),
    ...peers.map((peer) => box(places.get(peer.name), peer)));
}

function arrow([x1, y1], [x2, y2], count) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
  const inset = Math.min(66 / Math.abs(dx), 34 / Math.abs(dy));
  const at = (along, aside) => [x1 + dx * along + dy * aside, y1 + dy * along - dx * aside];
  const [x, y] = at(length / 2, 19);
  return svg("g", {},
    svg("path", { d: `M${at(inset, 8)} Q${at(length / 2, 30)} ${at(length - inset, 8)}`, "marker-end": "url(#head)" }),
    svg("text", { x, y, class: "count" }, count));
}

function box([x, y], { name, triples, links }) {
  const size = triples === null ? "endpoint" : `${triples.toLocaleString("en")} triples`;
  return svg("g", {},
    svg("title", {}, name),
    svg("rect", { x: x - 60, y: y - 28, width: 120, height: 56, rx: 10 }),
    svg("text", { x, y: y - (links ? 14 : 8) }, name.length > 14 ? `${name.slice(0, 13)}…` : name),
    svg("text", { x, y: y + (links ? 3 : 11), class: "small" }, size),
    svg("text", { x, y: y + 17, class: "small" }, links ? "has sameAs" : ""));
}
