"""A program that turns a piece of a Turtle file into N-Triples. It imports nothing of `rps`.

It reads its job as JSON, and prints the base and the prefixes that hold at the piece's end.
"""

import json
import sys

import pyoxigraph as ox

if __name__ == "__main__":
    path, start, end, base, prefixes, target = json.load(sys.stdin)
    head = "".join(f"PREFIX {name}: <{namespace}>\n" for name, namespace in prefixes.items())
    with open(path, "rb") as file:
        file.seek(start)
        text = head.encode() + file.read(end - start)
    parser = ox.parse(text, ox.RdfFormat.TURTLE, base_iri=base)
    with open(target, "wb", 1 << 20) as out:  # given a path, Oxigraph would wait for the disk
        ox.serialize(parser, out, ox.RdfFormat.N_TRIPLES)
    json.dump([parser.base_iri, parser.prefixes], sys.stdout)
