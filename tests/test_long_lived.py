"""One `System` is asked many things while its files change, and must answer as a new one does.

A new system has nothing left from earlier calls, so any difference comes from what the old one
has cached: a graph, a warning, a plan, or a file as it used to be.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import pytest
from hypothesis import note

import rps
from tests import generators, queries, query_texts, typed_worlds, worlds
from tests.generators import CLASSES, ROLES, THINGS
from tests.reference import SAME, TYPE
from tests.support import rows, scratch, shown_on_failure, write
from tests.tallies import tally
from tests.worlds import EX

STEPS = 6  # for each system
GRAPHS = [f"<{EX}g{i}>" for i in range(2)]
# Only rules with a negation or an aggregate derive these, so no such rule lies on a cycle.
LONELY, DEGREE = f"<{EX}lonely>", f"<{EX}degree>"
# A query about the first may warn of an axiom that is not applied, and about the second of a
# chase that was stopped.
DOUBTFUL, HEIR = f"<{EX}Doubtful>", f"<{EX}Heir>"
ENDLESS = f"""@prefix : <{EX}>
:parent(X, Y), :Old(Y) :- :Old(X).
:above(X, Y) :- :parent(X, Y).
:above(X, Z) :- :above(X, Y), :above(Y, Z), :Old(X), :Old(Z).
:Heir(X) :- :above(X, Y), :above(Y, X).
:Heir(X) :- :above(X, Y), :q(X, Z).
"""
OPTIONS = rps.Options(max_depth=2, max_size=300)


@dataclass(frozen=True)
class Question:
    text: str
    strategy: str = "auto"
    canonical: bool = False
    no_blanks: bool = False


@dataclass(frozen=True)
class Outcome:
    rows: list | None  # None where the rewriting was refused
    complete: bool = True
    warnings: tuple = ()


class Project:
    """A random system's files. Each is a list of statements, which `edit` changes."""

    def __init__(self, rng, folder, host=None):
        self.rng, self.folder, self.host = rng, folder, host
        world = typed_worlds.world(rng, rng.choice(["mappings", "links"]), peers=2)
        self.has_links = any(SAME in triple for triple in world.peers[0])
        self.has_unnamed = rng.random() < 0.35
        self.files = {
            "first.nq": [self.quad(triple) for triple in world.peers[0]],
            "second.nt": [" ".join(triple) + " ." for triple in world.peers[1]],
            "mappings.rq": [worlds.construct(mapping) for mapping in world.mappings],
            "ontology.ttl": [f"{text} ." for text, _ in world.axioms],
            "rules.dlgp": [self.trigger() for _ in range(rng.random() < 0.3)],
        }
        self.files["ontology.ttl"] += [self.unused_axiom() for _ in range(rng.random() < 0.6)]
        self.files["mappings.rq"] += [self.stratified() for _ in range(rng.randint(0, 2))]
        self.files["ontology.ttl"] += [self.axiom() for _ in range(rng.randint(0, 3))]
        for name in self.files:
            self.save(name)
        second = [folder / "second.nt"]
        self.peers = [
            rps.Peer("first", [folder / "first.nq"]),
            host.peer("second", second, GRAPHS[0][1:-1] + folder.name)
            if host
            else rps.Peer("second", second),
        ]

    def __str__(self):
        parts = (f"--- {name}\n" + "\n".join(own) for name, own in self.files.items())
        return "\n".join(parts)

    def system(self, **options):
        return rps.System(
            self.peers,
            mappings=[self.folder / "mappings.rq"],
            ontologies=[self.folder / "ontology.ttl"],
            rules=[self.folder / "rules.dlgp"],
            options=replace(OPTIONS, **options),
        )

    def save(self, name):
        prefixes = worlds.PREFIXES if name.endswith((".rq", ".ttl")) else ""
        text = "".join(f"{statement.strip()}\n" for statement in self.files[name])
        rules = ENDLESS if name == "rules.dlgp" and text else ""
        (self.folder / name).write_text(prefixes + rules + text)

    def edit(self):
        """Add a statement to a file or remove one, and return what was done."""
        makers = {
            "first.nq": lambda: self.quad(self.triple()),
            "second.nt": lambda: " ".join(self.triple()) + " .",
            "mappings.rq": self.mapping,
            "ontology.ttl": self.axiom,
            "rules.dlgp": self.trigger,
        }
        if self.host:
            del makers["second.nt"]  # the endpoint has its own copy
        name = self.rng.choice(list(makers))
        own = self.files[name]
        if own and self.rng.random() < 0.4:
            done = f"remove from {name}: {own.pop(self.rng.randrange(len(own)))}"
        else:
            own.append(makers[name]())
            done = f"add to {name}: {own[-1]}"
        self.save(name)
        return done

    def triple(self):
        rng, roll = self.rng, self.rng.random()
        if roll < 0.25 and self.has_links:
            return rng.choice(THINGS), SAME, rng.choice(THINGS)
        if roll < 0.5:
            return rng.choice(THINGS), TYPE, rng.choice(CLASSES)
        return rng.choice(THINGS), rng.choice(ROLES), rng.choice([*THINGS, "_:u"])

    def quad(self, triple):
        return f"{' '.join(triple)} {self.rng.choice(['', *GRAPHS, *GRAPHS])} ."

    def mapping(self):
        if self.rng.random() < 0.3:
            return self.stratified()
        return worlds.construct(generators.mapping(self.rng, links=0.2 * self.has_links))

    def stratified(self):
        """Return a mapping that must wait until all that it reads has been derived."""
        name, role = self.rng.choice(CLASSES), self.rng.choice(ROLES)
        lonely = f"CONSTRUCT {{ ?x {LONELY} {name} }} WHERE {{ ?x a {name}"
        return self.rng.choice(
            [
                f"{lonely} FILTER NOT EXISTS {{ ?x {role} ?y }} }}",
                f"{lonely} MINUS {{ ?y {role} ?x }} }}",
                f"CONSTRUCT {{ ?x {DEGREE} ?n }} WHERE"
                f" {{ SELECT ?x (COUNT(*) AS ?n) {{ ?x {role} ?y }} GROUP BY ?x }}",
            ]
        )

    def trigger(self):
        """Return a rule that starts the endless chase."""
        return f":Old(X) :- {self.rng.choice(CLASSES)}(X)."

    def unused_axiom(self):
        one, other = self.rng.sample(CLASSES, 2)
        return (
            f"{one} rdfs:subClassOf [ owl:unionOf ({other} :E) ] ."
            f" {other} rdfs:subClassOf {DOUBTFUL} . :E rdfs:subClassOf {DOUBTFUL} ."
        )

    def axiom(self):
        rng = self.rng
        if rng.random() < 0.2:
            return self.unused_axiom()
        if self.has_unnamed:
            return generators.axiom(rng, rng.choice(["dl-lite", "elhi", "rl"]))[0] + " ."
        return rng.choice([generators.role_axiom(rng), rng.choice(typed_worlds.AXIOMS)])[0] + " ."


def random_question(rng):
    kinds = [point_query, broad_query, joined_query, any_query, doubtful_query]
    head, body, tail = rng.choice(kinds)(rng)
    chosen = rng.sample(GRAPHS, rng.choice([0, 0, 0, 0, 1, 1, 1, 2]))
    dataset = "".join(f" FROM {graph}" for graph in chosen)
    return Question(
        f"{query_texts.PREFIXES}{head}{dataset} WHERE {{ {body} }} {tail}",
        strategy=rng.choice(["auto", "auto", "auto", "chase", "rewrite"]),
        canonical=rng.random() < 0.2,
        no_blanks=rng.random() < 0.1,
    )


def point_query(rng):
    """Return a query about one thing, as its parts before, in and after WHERE."""
    thing, role = rng.choice(THINGS), rng.choice(ROLES)
    body = rng.choice(
        [
            f"{thing} {role} ?x",
            f"?x {role} {thing}",
            f"{thing} {role}+ ?x",
            f"{thing} {role} [ {rng.choice(ROLES)} ?x ]",
            f"{thing} a ?x",
            f"{thing} {LONELY}|{DEGREE} ?x",
            f"{thing} ?p ?x",
        ]
    )
    return any_form(rng), body, ""


def broad_query(rng):
    body = rng.choice(
        [
            f"?x {rng.choice(ROLES)} ?y",
            f"?x a {rng.choice(CLASSES)}",
            f"?x a {rng.choice(CLASSES)} OPTIONAL {{ ?x {rng.choice(ROLES)} ?y }}",
            f"?x {rng.choice([LONELY, DEGREE])} ?y",
            "?x a ?y",
            "?x ?p ?y FILTER isIRI(?x)",
        ]
    )
    return any_form(rng), body, ""


def joined_query(rng):
    atoms = generators.pattern(rng, ["?x", "?y", "?z"], rng.randint(2, 3), constants=0.2)
    return any_form(rng), " . ".join(" ".join(atom[1:]) for atom in atoms), ""


def doubtful_query(rng):
    return any_form(rng), f"?x a {rng.choice([DOUBTFUL, HEIR])}", ""


def any_query(rng):
    query = queries.Generator(rng, graphs=rng.random() < 0.2).query()
    return query.head(), query.body(), f"{query.order} {query.limit}"


def any_form(rng):
    selects = ["SELECT *", "SELECT ?x", "SELECT DISTINCT ?x", "SELECT (COUNT(*) AS ?n)"]
    return rng.choice([*selects, *selects, "ASK", "CONSTRUCT { :it :has ?x }", "DESCRIBE ?x"])


def outcome(system, question):
    try:
        result = system.query(
            question.text,
            question.strategy,
            canonical=question.canonical,
            no_blanks=question.no_blanks,
        )
    except rps.NotRewritable:
        assert question.strategy == "rewrite"
        return Outcome(None)
    if result.type in ("SELECT", "ASK"):
        found = rows(result)
    else:
        found = [tuple(line[:-2].split(" ", 2)) for line in result.write("nt").splitlines()]
    return Outcome(without_labels(found), result.complete, tuple(sorted(result.warnings)))


def without_labels(found):
    """Return the rows in order, with each blank node named by how often it occurs."""
    blanks = Counter(term for term in chain(*found) if term.startswith("_:"))
    return sorted(tuple(f"_:{blanks[t]}" if t in blanks else t for t in row) for row in found)


def call_another_method(rng, system, folder):
    """Make a call, other than `query`, that may leave something behind."""
    query = f"SELECT * {{ {rng.choice([point_query, broad_query])(rng)[1]} }}"

    def explain():
        for row in list(system.query(query))[:1]:
            system.explain(query, row)

    def read_one_batch():
        with system.stream(query) as stream:
            next(stream.batches(), None)

    calls = {
        "materialize": lambda: system.materialize(folder / "out.nt"),
        "materialize canonical": lambda: system.materialize(folder / "out.nt", canonical=True),
        "check": system.check,
        "integrate": system.integrate,
        "close": system.close,
        f"rewrite {query}": lambda: system.rewrite(query),
        f"explain {query}": explain,
        f"stream {query}": read_one_batch,
    }
    name = rng.choice(list(calls))
    note(name)
    with suppress(rps.NotRewritable):
        calls[name]()
    return name


def live_long(rng, counts, host=None, with_store=False):
    with scratch() as folder:
        project, asked = Project(rng, folder, host), []
        is_pinned = False  # to one graph of all triples, since the endpoint is not asked again
        note(str(project))
        with project.system(store=folder / "store" if with_store else None) as system:
            for _ in range(STEPS):
                roll = rng.random()
                if roll < 0.15:
                    note(project.edit())
                    continue
                if roll < 0.3:
                    is_pinned |= call_another_method(rng, system, folder) == "integrate" and bool(
                        host
                    )
                    continue
                is_repeat = asked and rng.random() < 0.3
                question = rng.choice(asked[-3:]) if is_repeat else random_question(rng)
                asked.append(question)
                note(question)
                with project.system() as new:
                    expected = outcome(new, question)
                found = outcome(system, question)
                if is_pinned and expected.complete and "chase was stopped" in str(found.warnings):
                    counts["skipped"] += 1  # the chase of fewer rules might have ended
                    continue
                with shown_on_failure(f"{project}\n{question}"):
                    assert found == expected
                counts["skipped" if expected.rows is None else "compared"] += 1
                counts.update(with_rows=bool(expected.rows), warned=not expected.complete)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["files", "store", "endpoint"])
def test_a_long_lived_system_answers_as_a_new_one(setting, request):
    host = request.getfixturevalue("oxigraphs")[0] if setting == "endpoint" else None
    counts = tally(lambda rng, counts: live_long(rng, counts, host, setting == "store"))
    assert counts["with_rows"] > counts["compared"] / 3
    assert 0 < counts["warned"] < counts["compared"]


def test_explain_takes_a_variable_predicate_beside_a_negation(tmp_path):
    data, mappings = write(
        tmp_path,
        data_ttl=worlds.PREFIXES + ":a :p :b .",
        m_rq=worlds.PREFIXES
        + "CONSTRUCT { ?x :lonely true } WHERE { ?x :p ?y FILTER NOT EXISTS { ?x :q ?z } }",
    )
    with rps.System([data], mappings=[mappings]) as system:
        assert "m.rq:4" in str(system.explain("SELECT * { :a ?p true }"))


@pytest.mark.parametrize("before", ["a wider query", "integrate", "store"])
def test_a_stopped_chase_warns_only_the_queries_that_need_it(before, tmp_path):
    data, rules = write(tmp_path, data_ttl=worlds.PREFIXES + ":a a :Old ; :r :b .", r_dlgp=ENDLESS)
    options = replace(OPTIONS, store=tmp_path / "store" if before == "store" else None)
    with rps.System([data], rules=[rules], options=options) as system:
        if before == "a wider query":
            system.query("SELECT * { ?x a :Heir ; :r ?y }")
        elif before == "integrate":
            system.integrate()
        assert system.query("SELECT * { ?x :r ?y }").warnings == []
