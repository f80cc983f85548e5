"""Reads the results of reasoning out of the SQL tables, turning integer ids back into RDF terms.

An entity with several IRIs (owl:sameAs aliases) is output under each, or on request only under the
IRI that sorts first.
"""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from rps.chase.model import Model
from rps.engine.engine import starts
from rps.engine.ids import LITERAL, MAPPING_NULL, RULE_NULL, is_node, made_label
from rps.engine.layout import TRIPLES, columns
from rps.logic.rules import Atom
from sparql.results import Table
from sparql.terms import SAME_AS, TYPE

_VALID = f"{is_node('c0')} AND c1 < {LITERAL}"


def facts_of(model: Model, goal: Atom) -> str | None:
    """Return SQL that selects all facts of the predicate of `goal`, or None if there are none.

    The columns c0, c1, ... hold the term ids of the arguments.
    """
    table, _, _ = key = model.helper_key(goal)
    if not model.counts[key]:
        return None
    outputs = ", ".join(f"c{i + 1} AS c{i}" for i in range(len(goal.args))) or "0 AS c0"
    return f"SELECT {outputs} FROM {table} WHERE {table}.c0 = {model.ids[goal.predicate]}"


def answers(model: Model, goal: Atom, canonical: bool) -> Table:
    """Return all facts of the predicate of `goal`, as sorted rows of RDF terms.

    Rows with a node that rules invented are left out. With `canonical`, an entity appears only
    under the owl:sameAs alias that sorts first.
    """
    facts, names = facts_of(model, goal), [f"c{i}" for i in range(len(goal.args))]
    if not facts or not names:
        return Table(goal.args, [()] if facts else [])
    where = " AND ".join(f"{name} < {MAPPING_NULL}" for name in names)
    _fill_aliases(model, canonical)
    texts, tables = _as_text(model, f"SELECT * FROM ({facts}) g WHERE {where}", names, nulls=False)
    return Table(
        goal.args,
        model.engine.rows(f"SELECT {', '.join(texts)} FROM {tables} ORDER BY {', '.join(texts)}"),
    )


def triples(model: Model, *, canonical: bool, rule_nulls: bool) -> str:
    """Return a SELECT of all stored and derived triples that are valid RDF, as s, p and o.

    With `canonical`, an entity has one IRI, and each other alias is kept as one sameAs triple. With
    `rule_nulls`, triples about things that an axiom implies, but no data names, are included.
    """
    _fill_aliases(model, canonical)
    rows = f"{_facts(TRIPLES, rule_nulls)} AND {_VALID}"
    if canonical and model.has_groups:
        rows += f" AND NOT (c1 = {model.ids[SAME_AS]} AND c0 = c2 AND c0 IN (SELECT rep FROM same))"
    verbs = {
        -1,
        *(verb for table, verb, _ in +model.counts if table == TRIPLES and verb is not None),
    }
    listed = model.listed(tuple((verb,) for verb in verbs))
    used = f"id IN (SELECT c0 FROM {listed} v) AND {starts('term', '<')}"
    model.engine.create("verbs", f"SELECT * FROM {_dictionary(model)} d WHERE {used}")
    (s, o), tables = _as_text(model, rows, ["c0", "c2"], model.nulls > 0, among=[is_node("id")])
    select = f"SELECT {s} AS s, v.term AS p, {o} AS o FROM {tables} JOIN verbs v ON v.id = x.c1"
    if canonical and model.has_groups:
        select += (
            f" UNION ALL SELECT c.term, '{SAME_AS}', t.term FROM same s JOIN terms"
            " t ON t.id = s.id JOIN shown_aliases c ON c.id = s.rep WHERE c.term <> t.term"
        )
    return select


def not_rdf(model: Model, *, rule_nulls: bool) -> int:
    """Count the triples that have a literal subject, or a predicate that is no IRI."""
    invalid = f"{_facts(TRIPLES, rule_nulls)} AND NOT ({_VALID})"
    return int(model.engine.rows(f"SELECT count(*) FROM ({invalid}) x")[0][0])


def write_facts(model: Model, target: Path, *, canonical: bool, rule_nulls: bool) -> int:
    """Write all facts to `target` in the text format DLGP, and return their number.

    Nodes that rules invented become blank nodes. The options are those of `triples`.
    """
    _fill_aliases(model, canonical)
    selects = []
    for table in (TRIPLES, *_relation_tables(model)):
        texts, tables = _as_text(
            model, _facts(table, rule_nulls), columns(table), nulls=model.nulls > 0
        )
        if table == TRIPLES:
            s, p, o = texts
            is_class = f"{p} = '{TYPE}' AND ascii({o}) = 60"
            fact = (
                f"CASE WHEN {is_class} THEN concat({o}, '(', {s}, ').') ELSE concat({p}, '(', {s},"
                f" ', ', {o}, ').') END"
            )
        else:
            p = texts[0]
            fact = f"concat({p}, '(', concat_ws(', ', {', '.join(texts[1:]) or 'NULL'}), ').')"
        selects.append(f"SELECT {fact} AS line FROM {tables} WHERE ascii({p}) = 60")
    return model.engine.write(" UNION ALL ".join(selects), target)


def other_facts(model: Model) -> int:
    """Count the facts of the user's relations that are not triples, such as `r(a, b, c)`."""
    select = "SELECT count(*) FROM {} JOIN terms ON id = c0 WHERE ascii(term) = 60"
    return sum(model.engine.rows(select.format(table))[0][0] for table in _relation_tables(model))


def stored_count(model: Model) -> int:
    """Count the distinct facts that the peers hold."""
    if model.stored_size is not None:
        return model.stored_size
    selects = (
        f"SELECT DISTINCT {', '.join(columns(table))} FROM stored_{table}"
        for table in model.stored.tables
    )
    return sum(model.engine.rows(f"SELECT count(*) FROM ({select}) x")[0][0] for select in selects)


def _relation_tables(model: Model) -> list[str]:
    """Return the names of the tables for the user's non-triple facts, such as `r(a, b, c)`.

    The tables for one and two arguments, rel1 and rel2, are left out. The user's facts of those
    sizes are triples, so these tables hold only the reasoner's intermediate results.
    """
    return sorted(model.tables - {TRIPLES, "rel1", "rel2"})


def _facts(table: str, rule_nulls: bool) -> str:
    """Return SQL that selects the facts in `table`, ending in a WHERE clause.

    Facts about individuals that an axiom implies, but no data names, are included only with
    `rule_nulls`.
    """
    return f"SELECT * FROM {table} WHERE " + (
        "true" if rule_nulls else " AND ".join(f"{c} < {RULE_NULL}" for c in columns(table))
    )


def _fill_aliases(model: Model, canonical: bool) -> None:
    """Fill the table `shown_aliases` with the IRIs to print for entities linked by owl:sameAs.

    Each entity gets all its IRIs or, with `canonical`, only the IRI that sorts first.
    """
    if model.has_groups:
        members = "FROM same s JOIN terms t ON t.id = s.id"
        least = f"SELECT s.rep AS id, min(term) AS term {members} GROUP BY s.rep"
        every = f"SELECT s.rep AS id, term {members}"
        model.engine.create("shown_aliases", least if canonical else every)


def _dictionary(model: Model) -> str:
    """Return a SQL table expression (id, term) that maps each id to the RDF term to print.

    An entity with several IRIs (owl:sameAs aliases) has a row for each IRI that is to be printed.
    Call `_fill_aliases` first to choose those IRIs.
    """
    others = "SELECT id, term FROM terms ANTI JOIN same USING (id)"
    return (
        f"(SELECT id, term FROM shown_aliases UNION ALL {others})" if model.has_groups else "terms"
    )


def _as_text(
    model: Model, select: str, names: list[str], nulls: bool, among: Sequence[str] = ()
) -> tuple[list[str], str]:
    """Build SQL that turns the id columns `names` of the query `select` into RDF terms.

    Return an expression for each column, and the FROM clause that they need. A node that a rule
    created has no term: with `nulls` it gets a blank node label, and otherwise its row is dropped.

    `among[i]`, if given, is a SQL condition that every id in column `names[i]` meets. It shrinks
    the table of terms before the join.
    """
    joins = " ".join(
        f"{'LEFT ' * nulls}JOIN (SELECT * FROM {_dictionary(model)} d WHERE {test}) t{name}"
        f" ON t{name}.id = x.{name}"
        for name, test in zip_longest(names, among, fillvalue="true")
    )
    texts = [
        f"coalesce(t{name}.term, {made_label(f'x.{name}')})" if nulls else f"t{name}.term"
        for name in names
    ]
    return texts, f"({select}) x {joins}"
