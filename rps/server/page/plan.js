// What the server did for a query: its steps, its requests to endpoints, and its SQL to databases.
import { $, html } from "./elements.js";

const REQUESTS = /^peer (.*): (\d+ requests, [\d,]+ rows)/gm;
const STATEMENT = /^peer '(.*?)': ([\d,]+ rows in [\d,.]+ ms): (.*)/gm;

// Returns a short text for each live peer that was asked, by the peer's name.
export function activity(plan) {
  const databases = [...plan.matchAll(STATEMENT)].map(([, peer]) => peer);
  const statements = (peer) => databases.filter((other) => other === peer).length;
  return new Map([
    ...[...plan.matchAll(REQUESTS)].map(([, peer, totals]) => [peer, totals]),
    ...databases.map((peer) => [peer, `${statements(peer)} statement${statements(peer) === 1 ? "" : "s"}`]),
  ]);
}

export function show(plan) {
  const statements = [...plan.matchAll(STATEMENT)];
  $("sql").hidden = !statements.length;
  $("sql").lastChild.replaceChildren(...statements.flatMap(([, peer, figures, sql]) =>
    [html("small", { class: "quiet" }, `${peer}: ${figures}`), html("pre", {}, sql)]));
  $("plan").hidden = !plan;
  $("plan").lastChild.textContent = plan.trim();
}
