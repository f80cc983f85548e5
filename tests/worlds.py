"""A system and its query, as files for the product and as rules for the reference chase."""

import re
from dataclasses import dataclass, field

from hypothesis import assume

import rps
from tests import reference
from tests.reference import SAME, TYPE

EX = "http://example.org/"
PREFIXES = (
    f"PREFIX : <{EX}>\nPREFIX owl: <http://www.w3.org/2002/07/owl#>\nPREFIX rdfs:"
    " <http://www.w3.org/2000/01/rdf-schema#>\n"
)


@dataclass
class World:
    peers: list = field(default_factory=list)  # a list of triples for each
    facts: list = field(default_factory=list)  # of other arities
    mappings: list = field(default_factory=list)
    axioms: list = field(default_factory=list)  # Turtle, with the rules that it means
    rules: list = field(default_factory=list)
    atoms: tuple = ()
    selected: tuple = ()
    in_dlgp: bool = False
    in_views: bool = False  # each mapping has a FILTER that always holds
    correspondences: list = field(default_factory=list)  # SSSOM rows, with the rules that they mean

    def _repr_pretty_(self, printer, _):
        printer.text(str(self))

    def __str__(self):
        files = "".join(
            f"--- {name}\n{text.removeprefix(PREFIXES)}" for name, text in self.files().items()
        )
        return (
            (files + self.sparql().removeprefix(PREFIXES) + "\n")
            .replace(EX, "")
            .replace(TYPE, "a")
            .replace(SAME, "sameAs")
        )

    def files(self):
        files = {
            f"peer{i}.nt": "".join(f"{' '.join(t)} .\n" for t in triples)
            for i, triples in enumerate(self.peers)
        }
        if self.mappings:
            files["mappings.rq"] = "".join(construct(m, self.in_views) for m in self.mappings)
        if self.correspondences:
            lines = ["subject_id\tpredicate_id\tobject_id", *(r for r, _ in self.correspondences)]
            files["mappings.sssom.tsv"] = "\n".join(lines) + "\n"
        if self.axioms:
            files["ontology.ttl"] = PREFIXES + "".join(f"{text} .\n" for text, _ in self.axioms)
        if self.rules or self.facts:
            lines = [
                f"{_dlgp(rule.head)} :- {_dlgp(rule.body)}{_negations(rule)}.\n"
                for rule in self.rules
            ]
            files["rules.dlgp"] = "".join(lines + [f"{_dlgp([fact])}.\n" for fact in self.facts])
        return files

    def system(self, folder, peers=None, **options):
        for name, text in self.files().items():
            (folder / name).write_text(text)

        def named(pattern):
            return [folder / name for name in self.files() if re.match(pattern, name)]

        lists = {"mappings": named("mapp"), "ontologies": named("onto"), "rules": named("rule")}
        return rps.System(
            named("peer") if peers is None else peers, **lists, options=rps.Options(**options)
        )

    def sparql(self):
        return (
            f"{PREFIXES}{'SELECT DISTINCT ' + ' '.join(self.selected) if self.selected else 'ASK'}"
            f" {{ {_triples(self.atoms)} }}"
        )

    def dlgp(self):
        return f"?({', '.join(name[1:].upper() for name in self.selected)}) :- {_dlgp(self.atoms)}."

    def stored(self):
        own = [
            ("t", *(f"{t}{i}" if t[0] == "_" else t for t in triple))
            for i, peer in enumerate(self.peers)
            for triple in peer
        ]
        return {*own, *self.facts}

    def tgds(self):
        meant = (rule for _, rules in (*self.axioms, *self.correspondences) for rule in rules)
        return [*self.mappings, *self.rules, *meant]

    def graph(self, depth=4):
        """Return the facts that the query can match: in SPARQL, no fact with a literal subject."""
        return {fact for fact in self.model(depth) if self.in_dlgp or fact[1][0] != '"'}

    def model(self, depth=4):
        try:
            return reference.chase(self.stored(), self.tgds(), depth)
        except reference.TooBig:
            assume(False)

    def check(self, rows, complete=True):
        """Assert that the rows are the answers that the reference chase gives.

        A deeper chase is tried before a row is called wrong.
        """
        for depth in (3, 5, 8, 12):
            try:
                expected = anonymous(
                    reference.answers(self.atoms, self.selected, self.graph(depth))
                )
            except reference.TooBig:
                assume(False)
            if len(expected) >= len(rows) and set(anonymous(rows)) <= set(expected):
                break
        assert set(anonymous(rows)) <= set(expected)
        if complete:
            assert anonymous(rows) == expected


def anonymous(rows):
    """Return the rows in order, without the labels of blank nodes."""
    return sorted(tuple("_" if term[:1] == "_" else term for term in row) for row in rows)


def _triples(atoms):
    return " . ".join(" ".join(atom[1:]) for atom in atoms)


def construct(tgd, tested=False):
    known = reference.variables(tgd.body)
    head = [
        tuple(f"_:{t[1:]}" if t[0] == "?" and t not in known else t for t in atom)
        for atom in tgd.head
    ]
    test = " FILTER (1 < 2)" * tested
    return f"CONSTRUCT {{ {_triples(head)} }} WHERE {{ {_triples(tgd.body)}{test} }}\n"


def _negations(rule):
    return "".join(f", not {_dlgp([atom])}" for atom in rule.negated)


def _dlgp(atoms):
    def show(atom):
        name, *args = (
            atom
            if atom[0] != "t"
            else (atom[3], atom[1])
            if atom[2] == TYPE
            else (atom[2], atom[1], atom[3])
        )
        return f"{name}({', '.join(t[1:].upper() if t[0] == '?' else t for t in args)})"

    return ", ".join(map(show, atoms))
