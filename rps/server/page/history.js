// The queries that this browser has run here, the link that holds one, and the text that has not been run yet.
import { $, html } from "./elements.js";

const [KEY, MOST] = ["rps-history", 30];

export function earlier() {
  try {
    return JSON.parse(localStorage.getItem(KEY) ?? "[]").map(String);
  } catch {
    return [];
  }
}

export function remember(query) {
  try {
    localStorage.setItem(KEY, JSON.stringify([query, ...earlier().filter((other) => other !== query)].slice(0, MOST)));
  } catch {
    // The storage is full or forbidden, and the query still runs.
  }
  link(query);
  list();
}

export function list() {
  const title = (query) => query.replace(/\bprefix\s+\S*\s*<[^>]*>|^\s*#.*/gim, "").replace(/\s+/g, " ").slice(0, 80);
  $("history").replaceChildren(html("option", { value: "" }, "History"), ...earlier().map((query) => html("option", { value: query }, title(query))));
}

// Each query gets an entry in the browser's history, so that Back returns to the one before.
export function link(query) {
  const isNew = ![null, query].includes(linked());
  const address = `#${new URLSearchParams({ query })}`;
  history.replaceState(null, "", isNew ? location.href : address);
  if (isNew) history.pushState(null, "", address);
  return location.href;
}

export function keepDraft(draft) {
  try {
    history.replaceState({ draft }, "");
  } catch {
    // Some browsers refuse many changes in a row, and the next key saves the draft.
  }
}

export function current() {
  return history.state?.draft ?? linked();
}

function linked() {
  return new URLSearchParams(location.hash.slice(1)).get("query");
}
