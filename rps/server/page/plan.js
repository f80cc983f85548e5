// What the server did for a query: its steps, its requests to endpoints, and its SQL to databases.
import { $, html } from "./elements.js";

const REQUESTS = /^peer (.*): (\d+ requests, [\d,]+ rows)/gm;
const STATEMENT = /^peer '(.*?)': ([\d,]+ rows (?:so far|in [\d,.]+ ms)): (.*)/gm;

// Returns a short text for each live peer that was asked, by the peer's name.
export function activity(plan) {
  return new Map([
    ...[...plan.matchAll(REQUESTS)].map(([, peer, totals]) => [peer, totals]),
    ...[...plan.matchAll(STATEMENT)].map(([, peer]) => [peer, "asked in SQL"]),
  ]);
}

export function show(plan) {
  // A long statement is listed when it starts and when it ends. The later line replaces the earlier.
  const statements = [...new Map([...plan.matchAll(STATEMENT)].map((found) => [found[3], found])).values()];
  $("sql").hidden = !statements.length;
  $("sql").lastChild.replaceChildren(...statements.flatMap(([, peer, figures, sql]) =>
    [html("small", { class: "quiet" }, `${peer}: ${figures}`), html("pre", {}, sql.replaceAll("↵", "\n"))]));
  $("plan").hidden = !plan;
  $("plan").lastChild.textContent = plan.trim();
}
