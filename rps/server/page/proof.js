// Why a row holds.
import { $, html } from "./elements.js";
import { pane, text } from "./requests.js";

const GONE = "This row was not found again. The data may have changed, so run the query again.";
const proving = pane();

export function say(message) {
  proving.stop();
  $("proof").replaceChildren(html("p", { class: "quiet" }, message));
}

export function explain(question) {
  say("Looking for a proof…");
  $("why").scrollIntoView({ block: "nearest" });
  proving.start(async (signal) => {
    const reply = await text("api/explain", JSON.stringify(question), signal);
    const { roots, steps } = JSON.parse(reply.text);
    const remarks = [!roots.length && "This row follows from the query's own values, from a SERVICE, or from a lack of matches.", reply.notes];
    const warning = reply.incomplete ? [html("p", { class: "warning" }, reply.incomplete)] : [];
    $("proof").replaceChildren(...warning, tree(roots, steps, new Set()), ...remarks.filter(Boolean).map((remark) => html("p", { class: "quiet" }, remark)));
  }, (message) => say(message.includes("not entailed") ? GONE : message));
}

function tree(numbers, steps, seen) {
  return html("ul", {}, ...numbers.map((number) => {
    const { text: fact, kind, source, premises } = steps[number];
    const again = seen.has(number) && premises.length;
    seen.add(number);
    const reason = again ? "as above" : kind === "stored" ? `stored by ${source}` : source || kind;
    return html("li", {}, html("code", {}, fact), html("small", { class: kind }, reason), tree(again ? [] : premises, steps, seen));
  }));
}
