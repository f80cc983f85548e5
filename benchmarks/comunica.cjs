// node comunica.cjs QUERY-FILE ENDPOINT...: prints a header, then the rows.
const { QueryEngine } = require(require.resolve("@comunica/query-sparql", { paths: [process.env.COMUNICA] }));
const [file, ...endpoints] = process.argv.slice(2);

(async () => {
  const result = await new QueryEngine().query(require("fs").readFileSync(file, "utf8"), {
    sources: endpoints.map((value) => ({ type: "sparql", value })),
  });
  const { variables } = await result.metadata();
  const rows = await (await result.execute()).toArray();
  console.log(["rows", ...rows.map((row) => variables.map((name) => row.get(name).value).join(","))].join("\n"));
})();
