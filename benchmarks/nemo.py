"""The same rules for Nemo, with a predicate for each class and property."""

import sys

from rps.logic.predicates import Guard
from rps.logic.rules import as_triple, generic
from sparql.terms import SAME_AS, local_name

# What a user of nemo-python would write. It runs as a process of its own, which imports nothing
# else.
_DRIVER = """
import sys, nmo_python as nemo
engine = nemo.NemoEngine(nemo.load_file(sys.argv[1]))
engine.reason()
for name in sys.argv[3:]:
    engine.write_result(name, nemo.NemoOutputManager(sys.argv[2], overwrite=True))
"""


def command(program, text, *outputs):
    """Writes the program, and gives the command that exports the named predicates beside it."""
    program.write_text(text)
    return [sys.executable, "-c", _DRIVER, program, program.parent, *outputs]


class Program:
    def __init__(self, rules):
        self.names = {}
        self.invented = {atom.relation for rule in rules if rule.existentials for atom in rule.head}
        self.lines = [self._rule(rule) for rule in rules]

    def name(self, relation):
        return self.names.setdefault(relation, f"p{len(self.names)}")

    def over_rdf(self, files, links):
        """The text that reads RDF files, and exports the integrated graph `out` as N-Triples."""
        lines = [f'@import triple :- {_syntax(file)} {{ resource = "{file}" }} .' for file in files]
        lines += [
            '@export out :- ntriples { resource = "out.nt" } .',
            "out(?s, ?p, ?o) :- triple(?s, ?p, ?o) .",
        ]
        for relation in self.names:
            atom = generic(relation)
            if triple := as_triple(atom):
                fact, terms = self._atom(atom), ", ".join(map(_term, triple))
                lines += [f"{fact} :- triple({terms}) .", f"out({terms}) :- {fact} ."]
        if links:
            lines += [f"same(?x, ?y), same(?y, ?x) :- triple(?x, {SAME_AS}, ?y) ."]
            lines += ["triple(?y, ?p, ?o) :- triple(?x, ?p, ?o), same(?x, ?y) ."]
            lines += ["triple(?s, ?p, ?y) :- triple(?s, ?p, ?x), same(?x, ?y) ."]
            invented = sorted(map(self.name, self.invented))  # other facts follow in each spelling
            lines += [f"{name}(?y, ?o) :- {name}(?x, ?o), same(?x, ?y) ." for name in invented]
        return "\n".join([*lines, *self.lines, ""])

    def over_tables(self, files):
        """The text that reads one CSV file of strings for each relation."""
        by_name = {file.name.partition(".")[0]: file for file in files}
        lines = [
            f'@import {name} :- csv {{ resource = "{file}", format ='
            f" ({', '.join(['string'] * arity)}) }} ."
            for (predicate, arity), name in self.names.items()
            if predicate[0] == "<" and (file := by_name.get(local_name(predicate)))
        ]
        return "\n".join([*lines, *self.lines, ""])

    def _rule(self, rule):
        rule = rule.under({name: "!" + name[1:] for name in rule.existentials})
        tests = {
            Guard.NAMED: 'isNull({0}) = "false"^^<http://www.w3.org/2001/XMLSchema#boolean>',
            Guard.DIFFERENT: "{0} != {1}",
        }
        body = [self._atom(atom) for atom in rule.atoms]
        body += [
            tests[g.predicate].format(*map(_term, g.args))
            for g in rule.guards
            if g.predicate != Guard.NODE
        ]
        return f"{', '.join(map(self._atom, rule.head))} :- {', '.join(body)} ."

    def _atom(self, atom):
        return f"{self.name(atom.relation)}({', '.join(map(_term, atom.args)) or '0'})"


def _term(term):
    return f"{term[0]}v{''.join(filter(str.isalnum, term))}" if term[0] in "?!" else term


def _syntax(file):
    return {".ttl": "turtle", ".owl": "rdfxml"}.get(file.suffix, "ntriples")
