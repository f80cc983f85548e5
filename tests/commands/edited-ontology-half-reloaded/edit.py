import pathlib
import tempfile

import rps

P = "PREFIX : <http://example.org/>\nPREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\n"
with tempfile.TemporaryDirectory() as folder:
    (ontology := pathlib.Path(folder, "o.ttl")).write_text(P + ":Dog rdfs:subClassOf :Pet .")
    with rps.System(["data.ttl"], ontologies=[ontology]) as system:
        system.query("ASK {}")
        ontology.write_text(P + ":Dog rdfs:subClassOf :Animal .")
        print(system.query(P + "SELECT ?c { :rex a ?c }", strict=True).write("tsv"), end="")
