from pathlib import Path

import rdflib

import rps

data = rdflib.Dataset()
data.parse("data.trig")
result = rps.System({"d": data}).query(Path("q.rq"), strict=True)
print(result.write("tsv"), end="")
