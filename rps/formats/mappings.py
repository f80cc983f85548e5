"""Graph mappings, written as SPARQL CONSTRUCT queries one after another."""

from rps.logic.guards import mapping_rule
from rps.logic.rules import Atom, Theory, triple_atom, variables
from sparql.lexer import Token
from sparql.terms import Term, blank_label, is_blank
from sparql.triples import TripleReader

_ONLY_TRIPLES = "a mapping's WHERE holds triple patterns only"


def read_mappings(text: str, source: str, base: str, theory: Theory) -> None:
    reader = TripleReader(text, source, base)
    reader.prologue()
    while not reader.at("end"):
        start = reader.expect("CONSTRUCT", "CONSTRUCT { ... } WHERE { ... }")
        head = _pattern(reader, start, "?.new")
        reader.take("WHERE")
        body = _pattern(reader, start, "?.any")
        for name in variables(head):
            if name not in variables(body) and not name.startswith("?.new"):
                raise reader.error(
                    f"{name} is in the template but not in WHERE; write [] for an unknown value",
                    start,
                )
        if not head:
            raise reader.error(
                "the template is empty, so this mapping says nothing; fill or remove it", start
            )
        theory.rules.append(mapping_rule(body, head, f"mapping at {source}:{reader.line(start)}"))
        if reader.at("ORDER", "LIMIT", "OFFSET", "GROUP", "HAVING", "VALUES"):
            raise reader.error(
                f"{reader.peek().key} is not allowed: a mapping applies to every match; remove it"
            )
        reader.prologue()
    theory.prefixes = reader.prefixes | theory.prefixes


def _pattern(reader: TripleReader, start: Token, blank: str) -> list[Atom]:
    def term(written: Term) -> Term:
        return blank + blank_label(written) if is_blank(written) else written

    reader.expect("{")
    atoms = []
    for subject, verb, object in reader.triples():
        if not isinstance(verb, str):
            raise reader.error(
                f"a property path is not allowed: {_ONLY_TRIPLES}; write one triple a step", start
            )
        atoms.append(triple_atom(term(subject), verb, term(object)))
    if reader.at("{") or reader.peek().kind == "word":
        found = "a nested group or UNION" if reader.at("{") else reader.peek().text
        raise reader.error(
            f"{found} is not allowed: {_ONLY_TRIPLES}; write one mapping for each case"
        )
    reader.expect("}")
    return atoms
