"""Wide mappings, keys and many computing mappings: their answers, and how their work grows."""

from collections import Counter
from itertools import chain

import pytest
from hypothesis import given, note

import rps
from rps.engine.cursor import Cursor
from rps.formats.limits import MAX_RULES, count_mappings, count_rules
from rps.integration import views
from rps.logic import batches, bodies
from tests import generators, reference
from tests.generators import ROLES, THINGS, randoms
from tests.reference import SAME, Tgd
from tests.support import on_oxigraph, plain_store, rows, scratch, write
from tests.test_engines import spark  # noqa: F401
from tests.test_updates import advanced, assert_as_fresh, change
from tests.worlds import EX, PREFIXES, World, anonymous

EVERYTHING = "SELECT * { ?s ?p ?o }"
XSD = "PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n"


def system_of(folder, data, mappings="", axioms="", rules="", **options):
    files = write(
        folder,
        d_ttl=PREFIXES + XSD + data,
        m_rq=PREFIXES + XSD + mappings,
        o_ttl=PREFIXES + axioms,
        r_dlgp=f"@prefix : <{EX}>\n{rules}",
    )
    return rps.System(
        files[:1],
        mappings=files[1:2] if mappings else [],
        ontologies=files[2:3] if axioms else [],
        rules=files[3:] if rules else [],
        options=rps.Options(**options),
    )


def count(system, pattern, **display):
    query = f"{PREFIXES}SELECT (COUNT(*) AS ?n) {{ {pattern} }}"
    ((number,),) = system.query(query, "chase", **display)
    return int(number)


@pytest.fixture
def statements(monkeypatch):
    """The SQL statements that have run."""
    seen, run = [], Cursor.rows

    def noted(cursor, statement):
        seen.append(statement)
        return run(cursor, statement)

    monkeypatch.setattr(Cursor, "rows", noted)
    return seen


def record(name, width, value="?v"):
    return " ; ".join(f":{name}{i} {value}{i}" for i in range(width))


def binds(width):
    return " ".join(f"BIND (UCASE(?w{i}) AS ?v{i})" for i in range(width))


WIDE = {
    "renaming": lambda n: f"CONSTRUCT {{ ?r {record('b', n)} }} WHERE {{ ?r {record('a', n)} }}",
    "two-way": lambda n: WIDE["renaming"](n) + WIDE["renaming"](n).translate({97: 98, 98: 97}),
    "made node": lambda n: f"CONSTRUCT {{ [] {record('b', n)} }} WHERE {{ ?r {record('a', n)} }}",
    "minted subject": lambda n: (
        f"CONSTRUCT {{ ?new {record('b', n)} }} WHERE {{ ?r {record('a', n)}"
        " BIND (IRI(CONCAT(STR(?r), '/new')) AS ?new) }"
    ),
    "a BIND each": lambda n: (
        f"CONSTRUCT {{ ?r {record('b', n)} }} WHERE {{ ?r {record('a', n, '?w')} {binds(n)} }}"
    ),
    "negation": lambda n: WIDE["renaming"](n)[:-1] + "FILTER NOT EXISTS { ?r :gone [] } }",
    "made node, one optional": lambda n: (
        f"CONSTRUCT {{ [] {record('b', n)} }} WHERE {{ ?r {record('a', n - 1)}"
        f" OPTIONAL {{ ?r :a{n - 1} ?v{n - 1} }} }}"
    ),
    "half optional": lambda n: (
        f"CONSTRUCT {{ ?r {record('b', n)} }} WHERE {{ ?r {record('a', n // 2)}"
        + "".join(f" OPTIONAL {{ ?r :a{i} ?v{i} }}" for i in range(n // 2, n))
        + " }"
    ),
}


@pytest.mark.parametrize("kind", WIDE)
def test_the_joins_of_a_mapping_grow_no_faster_than_its_width(kind, tmp_path, statements):
    joins = []
    for width in (20, 80):
        data = "".join(f':r{r} :a{i} "v{r * i % 7}" .' for r in range(5) for i in range(width))
        statements.clear()
        with system_of(tmp_path, data + ':short :a1 "v" .', WIDE[kind](width)) as system:
            assert count(system, "?s ?p ?o") == 2 * 5 * width + 1
        joins.append(sum(statement.count(" JOIN ") for statement in statements))
    assert joins[1] <= 4 * joins[0]


def test_a_record_with_several_values_is_not_multiplied_out(tmp_path):
    data = "".join(f':r :a{i} "x", "y" .' for i in range(60))
    with system_of(tmp_path, data, WIDE["renaming"](60), memory_limit="200MB") as system:
        assert count(system, "?s ?p ?o") == 4 * 60


def test_a_wide_head_that_holds_makes_no_node(tmp_path):
    data = "".join(f":r{r} {record('a', 30, str(r + 1))} ." for r in range(3))
    data += f":whole {record('b', 30, '1')} . :part {record('b', 29, '2')} ."
    with system_of(tmp_path, data, WIDE["made node"](30)) as system:
        assert count(system, "?s :b0 ?o") == 2 + 2


HOLDERS = 30_000  # their pairs would take gigabytes
LINK = "CONSTRUCT {{ ?a owl:sameAs ?b }} WHERE {{ ?a :mail ?m . ?b {} }}"
KEYS = {
    "inverse functional": {"axioms": ":mail a owl:InverseFunctionalProperty ."},
    "functional": {"axioms": ":owns a owl:FunctionalProperty ."},
    "key by value": {"axioms": ":Person owl:hasKey (:mail :age) ."},
    "at most one": {
        "axioms": ":Box rdfs:subClassOf [ owl:onProperty :owns ; owl:onClass :Person ;"
        " owl:maxQualifiedCardinality 1 ] ."
    },
    "equality rule": {"rules": "X = Y :- :mail(X, M), :mail(Y, M), :Person(X)."},
    "mapping": {"mappings": LINK.format(":mail ?m")},
    "two properties": {"mappings": LINK.format(":mbox ?m")},
    "filtered": {"mappings": LINK.format(":mail ?m FILTER (?a != ?b && ?m != 'none')")},
}


@pytest.mark.parametrize("kind", KEYS)
def test_a_key_lists_no_pairs(kind, tmp_path):
    data = "".join(
        f":p{i} a :Person ; :mail '' ; :mbox '' ; :age {'0' * (i % 3)}7 . :box :owns :p{i} .\n"
        for i in range(HOLDERS)
    )
    data += ":box a :Box . :other a :Person ; :mail 'x' ; :age 7 ."
    with system_of(tmp_path, data, **KEYS[kind], memory_limit="300MB") as system:
        assert count(system, "?s a :Person", canonical=True) == 2


def wide_mapping(rng):
    """Many patterns about one or two records, some of them a step further away."""
    body, names = [("t", "?r", rng.choice(ROLES), "?s")], ["?r", "?s"]
    hubs = names[: rng.choice([1, 2])]
    for i in range(rng.choice([3, 8, 14])):
        names.append(name := f"?v{i}")
        subject = names[-2] if rng.random() < 0.15 else rng.choice(hubs)
        body.append(("t", subject, rng.choice(ROLES), rng.choice([name] * 9 + hubs)))
    bound = sorted(reference.variables(body))
    subjects = rng.choice([hubs, hubs, ["?made"]])
    head = {
        ("t", rng.choice(subjects), rng.choice([f"<{EX}b{i}>"] * 9 + ROLES), rng.choice(bound))
        for i in range(rng.choice([1, 9, 15]))
    }
    return Tgd(tuple(body), tuple(sorted(head)), mapping=True)


def wide_world(rng):
    """Most subjects have one value for each property, which keeps the reference quick."""
    things = [*THINGS, "_:x"]
    triples = [(s, p, rng.choice(things)) for s in things for p in ROLES if rng.random() < 0.93]
    return World([triples], mappings=[wide_mapping(rng)])


def key_mapping(rng):
    def side(end):
        atoms = [("t", end, rng.choice(ROLES), "?k"), ("t", "?k", rng.choice(ROLES), end)]
        more = [("t", end, rng.choice(ROLES), rng.choice(["?k2", f"{end}x", THINGS[0]]))]
        return [rng.choice(atoms), *more * rng.choice([0, 0, 1])]

    return Tgd((*side("?a"), *side("?b")), (("t", "?a", SAME, "?b"),), mapping=True)


def key_world(rng):
    mappings = [key_mapping(rng) for _ in range(rng.choice([1, 2]))]
    mappings += [generators.mapping(rng)] * rng.choice([0, 1])
    return World(generators.data(rng), mappings=mappings)


@pytest.mark.slow
@pytest.mark.parametrize("make", [wide_world, key_world])
@given(randoms)
def test_the_chase_agrees_with_the_reference(make, rng):
    world = make(rng)
    world.atoms, world.selected = (("t", "?s", "?p", "?o"),), ("?s", "?p", "?o")
    world.in_views = rng.random() < 0.3
    note(world)
    with scratch() as folder, world.system(folder) as system:
        world.check(rows(system.query(world.sparql(), "chase")))


@pytest.mark.slow
@pytest.mark.parametrize("make", [wide_world, key_world])
@given(randoms)
def test_an_updated_store_is_as_a_new_one(make, rng):
    world = make(rng)
    pool = [[*own, *more] for own, more in zip(world.peers, make(rng).peers, strict=True)]
    with scratch() as folder:
        world.system(folder, store=folder / "kept").read_files()
        for _ in range(2):
            change(rng, world, pool)
            note(world)
            with world.system(folder, store=folder / "kept") as kept, world.system(folder) as plain:
                advanced(kept)
                assert_as_fresh(kept, plain, folder)


@pytest.mark.slow
@given(randoms)
def test_a_filtered_key_links_what_its_view_would(rng):
    """An inequality under `||` is not recognised, so that mapping is evaluated as a view."""
    triples = chain(*generators.data(rng, links=rng.choice([0, 0.2])))
    note(data := "".join(f"{' '.join(triple)} .\n" for triple in triples))
    (p, q), more = rng.choices(ROLES, k=2), rng.choice(["", "&& ?m != :a", "&& isIRI(?a)"])
    test = rng.choice(["?a != ?b", "!sameTerm(?b, ?a)"])
    where = rng.choice([f"?a {p} ?m . ?b {q} ?m", f"?a {p} ?m . ?m {q} ?b"])

    def graph(folder, condition):
        mapping = (
            f"CONSTRUCT {{ ?a owl:sameAs ?b }} WHERE {{ {where} FILTER ({condition} {more}) }}"
        )
        note(mapping)
        with system_of(folder, data, mapping) as system:
            return anonymous(rows(system.query(EVERYTHING, "chase")))

    with scratch() as folder:
        assert graph(folder, test) == graph(folder, f"({test} || false)")


COMPUTING = [
    "?s {p} ?o BIND (UCASE(?o) AS ?u)",
    "?s {p} ?o{i} BIND (IRI(CONCAT('urn:{i}:', ENCODE_FOR_URI(STR(?o{i})))) AS ?u)",
    "?s {p} ?u FILTER (?u != {c})",
    "?s {p} ?u FILTER (?u IN ({c}, {d}) || ?u > {i})",
    "?s {p} ?u FILTER REGEX(STR(?u), '[{i}x]')",
    "?s {p} ?o BIND (REPLACE(STR(?o), '{i}', 'y') AS ?u)",
    "?s {p} ?u FILTER NOT EXISTS {{ ?s {q} ?z FILTER (?z != {c}) }}",
    "?s {p} ?u MINUS {{ ?s {q} ?z }}",
    "?s {p} ?u MINUS {{ ?y {q} ?z }}",
    "?s {p} ?o OPTIONAL {{ ?s {q} ?z FILTER (?z != {d}) }} BIND (COALESCE(?z, {c}) AS ?u)",
    "VALUES ?s {{ :a :z }} OPTIONAL {{ ?s {p} ?z }} BIND (IF(BOUND(?z), {c}, {d}) AS ?u)",
    "{{ SELECT ?s (COUNT(?o) + {i} AS ?u) {{ ?s {p} ?o }} GROUP BY ?s }}",
    "{{ SELECT ?s (SUM(IF(?o = {c}, {i}, 1)) AS ?u) {{ ?s {p} ?o }} GROUP BY ?s }}",
    "{{ SELECT (COUNT(*) AS ?u) {{ ?x {p} ?o }} }} BIND (:a AS ?s)",
]
CONSTANTS = [*THINGS[:3], '"1"', '"x y"@en', "1", "2.5", "true", ":unknown"]


def computing_mapping(form, i, rng):
    (p, q), (c, d) = rng.choices(ROLES, k=2), rng.choices(CONSTANTS, k=2)
    return f"CONSTRUCT {{ ?s :made{i} ?u }} WHERE {{ {form.format(i=i, p=p, q=q, c=c, d=d)} }}\n"


@pytest.mark.slow
@given(randoms)
def test_views_give_together_what_they_give_alone(rng):
    triples = [*chain(*generators.data(rng, links=rng.choice([0, 0.2])))]
    triples += [(rng.choice(THINGS), rng.choice(ROLES), value) for value in CONSTANTS]
    note(data := "".join(f"{' '.join(triple)} .\n" for triple in triples))
    forms = rng.sample(COMPUTING, 3) * 3
    note(mappings := "".join(computing_mapping(form, i, rng) for i, form in enumerate(forms)))

    def graph(folder):
        with system_of(folder, data, mappings) as system:
            return anonymous(rows(system.query(EVERYTHING, "chase")))

    with scratch() as folder, pytest.MonkeyPatch.context() as patch:
        together = graph(folder)
        patch.setattr(views, "batches_of", lambda own, _: list(map(batches.alone, own)))
        assert together == graph(folder)


def test_more_computing_mappings_of_one_shape_take_no_more_statements(tmp_path, statements):
    form = (
        "CONSTRUCT {{ ?s :page ?u }} WHERE {{ ?s :p{0} ?o BIND (IRI(CONCAT('a:{0}', ?o)) AS ?u) }}"
    )
    taken = []
    for size in (20, 200):
        data = "".join(f":s{i} :p{i} 'v' ." for i in range(size))
        statements.clear()
        with system_of(tmp_path, data, "".join(map(form.format, range(size)))) as system:
            found = rows(system.query(PREFIXES + "SELECT ?s ?u { ?s :page ?u }", "chase"))
        assert sorted(found) == sorted((f"<{EX}s{i}>", f"<a:{i}v>") for i in range(size))
        taken.append(len(statements))
    assert taken[1] <= taken[0] + 20


@pytest.mark.parametrize("strategy", ["chase", "rewrite"])
def test_a_wide_mapping_computes_what_a_plain_store_does(strategy, tmp_path):
    data = "".join(f":r{r} {record('a', 14, str(r))} ; :in :c{r % 2} ." for r in range(1, 9))
    data += ":r3 :nick 'n', 'm' . :r6 :gone 1 . :c0 :name 'x' . :c1 :name 'y' . :r1 :a1 99 ."
    mapping = f"""CONSTRUCT {{ ?r {record("b", 14)} ; :sum ?sum ; :label ?label }} WHERE {{
        ?r {record("a", 14)} BIND (?v1 + ?v2 AS ?sum) ?r :in ?c . ?c :name ?name
        OPTIONAL {{ ?r :nick ?nick }} MINUS {{ ?r :gone [] }} FILTER NOT EXISTS {{ ?r :a0 70 }}
        BIND (CONCAT(COALESCE(?nick, ?name), STR(?v3)) AS ?label)
        FILTER (?v4 != 24 && ?sum != 83) }}"""
    with system_of(tmp_path, data, mapping) as system:
        store = plain_store([tmp_path / "d.ttl"])
        made = on_oxigraph(store, PREFIXES + mapping)
        for name in ("b1", "sum", "label"):
            query = f"{PREFIXES}SELECT DISTINCT ?s ?o {{ ?s :{name} ?o }}"
            expected = Counter({(s, o) for s, p, o in made if p == f"<{EX}{name}>"})
            assert Counter(rows(system.query(query, strategy))) == expected


@pytest.mark.slow
@given(randoms)
def test_a_factored_pattern_gives_what_its_whole_view_does(rng):
    triples = chain(*generators.data(rng, links=rng.choice([0, 0.2])))
    note(data := "".join(f"{' '.join(triple)} .\n" for triple in triples))
    more = [f" . ?s {rng.choice(ROLES)} ?w }}", f" OPTIONAL {{ ?u {ROLES[0]} ?w }} }}", "}"]
    forms = enumerate(rng.sample(COMPUTING, 6))
    mappings = "".join(computing_mapping(f, i, rng)[:-2] + rng.choice(more) for i, f in forms)
    note(mappings)

    def graph(folder):
        with system_of(folder, data, mappings) as system:
            return anonymous(rows(system.query(EVERYTHING, "chase")))

    with scratch() as folder, pytest.MonkeyPatch.context() as patch:
        whole = graph(folder)
        patch.setattr(bodies, "LONG", 0)
        assert whole == graph(folder)


def test_a_view_that_feeds_itself_is_named_among_others_of_its_shape(tmp_path):
    form = (
        "CONSTRUCT {{ ?s owl:sameAs ?u }} WHERE {{ ?s :p{} ?o"
        " BIND (IRI(CONCAT(STR(?{}), 'x')) AS ?u) }}\n"
    )
    mappings = form.format(0, "s") + form.format(1, "s") + form.format(2, "s")
    line = (PREFIXES + XSD).count("\n") + 2
    with pytest.raises(rps.InputError, match=f"m.rq:{line}: the terms that it computes"):
        system_of(tmp_path, ":a :p1 :b .", mappings).query(EVERYTHING)


@pytest.mark.slow
@pytest.mark.xdist_group("engines")
def test_spark_runs_wide_heads_keys_and_batches(spark, tmp_path):  # noqa: F811
    data = f":r {record('a', 13, '1')} ; :mail 'x' . :s :mbox 'x' . :t :mbox 'x' ; :b0 10 ."
    mappings = WIDE["made node"](13) + LINK.format(":mbox ?m FILTER (?a != ?b)")
    mappings += "".join(
        f"CONSTRUCT {{ ?s :sum ?u }} WHERE {{ ?s :a{i} ?o BIND (?o + {i} AS ?u) }}" for i in (1, 2)
    )
    graphs = []
    for options in ({}, {"engine": spark.engine, "master": spark.master}):
        with system_of(tmp_path, data, mappings, **options) as system:
            graphs.append(anonymous(rows(system.query(EVERYTHING, "chase"))))
    assert graphs[0] == graphs[1]


@pytest.mark.parametrize(
    ("kind", "line"),
    [("rules", "q(X) :- p(X).\n"), ("rules", "p(?x) -> q(?x) .\n"), ("mappings", "CONSTRUCT {}\n")],
)
def test_too_many_rules_are_refused_before_they_are_parsed(kind, line, tmp_path):
    half = line * (MAX_RULES // 2)
    files = write(tmp_path, one_txt="} no parser accepts this\n" + half, two_txt=half + line)
    with pytest.raises(rps.InputError, match=r"two\.txt: the system has more than 1,000,000 rules"):
        rps.System([], **{kind: files}).query(EVERYTHING)


def test_only_rules_count_towards_the_limit():
    dlgp = '[a :- b] p(":-", <a:->). p(a) :- . ! :- p(X). ?(X) :- p(X). ? :- p(X). q(X):-p(X).'
    assert count_rules(dlgp) == 1
    assert count_mappings("insert{ ?construct :insert '''\nINSERT {''' } WHERE {}") == 1


def test_a_program_with_no_recursion_is_run_as_it_stands(tmp_path):
    program = """@prefix aux: <urn:rps:helper:>
        ?(X, Y) :- aux:start(X, A), :r(A, B), :r(B, C), aux:end(C, Y).
        aux:start(X, Y) :- :r(X, A), :r(A, Y).
        aux:end(X, Y) :- :r(X, A), :r(A, Y)."""
    data = " ".join(f":n{number} :r :n{number + 1} ." for number in range(6))
    result = system_of(tmp_path, data).query(f"@prefix : <{EX}>\n{program}")
    assert rows(result) == [(f"<{EX}n0>", f"<{EX}n6>")]
    assert "chase: 3 rules" in result.plan
