// What the page asks of the server.

const MOST = 200e6; // characters of a result that the page takes in

export async function request(route, options) {
  const response = await fetch(route, options).catch(() => {
    throw new Error("The server does not answer. If it has stopped, start `rps serve` again.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export async function post(route, body, { accept = "*/*", signal, progress } = {}) {
  const type = route === "api/explain" ? "application/json" : "application/sparql-query";
  const headers = { "Content-Type": type, Accept: accept, "X-RPS-Plan": "1" };
  if (route === "api/rewrite") headers.Prefer = "wait=5"; // a hung peer must not make it hold up the next query
  const response = await request(route, { method: "POST", body, signal, headers });
  const header = (name) => decodeURIComponent(response.headers.get(name) ?? "");
  const said = { type: header("Content-Type"), incomplete: header("X-RPS-Incomplete"), notes: header("X-RPS-Notes"), plan: header("X-RPS-Plan") };
  try {
    return { ...said, ...(progress ? await lines(response, progress) : { blob: await response.blob() }) };
  } catch (error) {
    throw signal?.aborted ? error : new Error("The reply broke off, as after the server's time limit. Ask for less.");
  }
}

export async function text(route, body, signal) {
  const { blob, incomplete, notes } = await post(route, body, { signal });
  return { text: await blob.text(), incomplete, notes };
}

async function lines(response, progress) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const found = [];
  for (let rest = "", size = 0; size < MOST;) {
    const { done, value } = await reader.read();
    if (done) return { lines: found, isCut: false };
    const parts = (rest + value).split("\n");
    rest = parts.pop();
    size += value.length;
    for (const line of parts) found.push(line);
    progress(found.length);
  }
  await reader.cancel();
  return { lines: found, isCut: true };
}

// Each pane has one request at a time: the next one stops it.
export function pane() {
  let current = new AbortController();
  return {
    stop: () => current.abort(),
    async start(work, fail) {
      current.abort();
      const { signal } = (current = new AbortController());
      try {
        await work(signal);
      } catch (error) {
        if (!signal.aborted) fail(error.message);
      }
    },
  };
}
