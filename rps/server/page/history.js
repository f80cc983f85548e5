// The queries that this browser has run here, and the link that holds one.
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

export function link(query) {
  history.replaceState(null, "", `#${new URLSearchParams({ query })}`);
  return location.href;
}

export function linked() {
  return new URLSearchParams(location.hash.slice(1)).get("query");
}
