// node comunica.cjs QUERY-FILE ENDPOINT...: prints the number of requests, then the rows.
const { QueryEngine } = require(require.resolve("@comunica/query-sparql", { paths: [process.env.COMUNICA] }));
const [file, ...endpoints] = process.argv.slice(2);

(async () => {
  let requests = 0;
  const result = await new QueryEngine().query(require("fs").readFileSync(file, "utf8"), {
    sources: endpoints.map((value) => ({ type: "sparql", value })),
    fetch: (...request) => (requests++, fetch(...request)),
  });
  const { variables } = await result.metadata();
  const rows = await (await result.execute()).toArray();
  console.log([requests, ...rows.map((row) => variables.map((name) => row.get(name).value).join(","))].join("\n"));
})();
