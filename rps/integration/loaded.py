"""Loads the data of the sources that are copied in, as opposed to asked anew for each query."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from rps.base.blank_labels import OF_INPUT
from rps.base.log import Log
from rps.base.options import Options
from rps.engine import inventory
from rps.engine.duck import DuckDB
from rps.engine.engine import Engine
from rps.engine.facts import StoredFacts
from rps.engine.inputs import FACTS, Content, Input
from rps.formats.axioms import HIERARCHY
from rps.formats.json_ld import naming_all_missing
from rps.integration.connections import connected, deadline_from_now
from rps.integration.declared import Declared
from rps.integration.individuals import instance_links
from rps.integration.wanting import partial_load_is_safe
from rps.logic.rules import Atom
from rps.logic.wanted import ALL, Rest, Wanted
from rps.sources.loading import load
from sparql.terms import Term, blank_label, is_blank

Stated = tuple[str, Atom]  # where a fact is stated, and the fact


@dataclass(frozen=True, eq=False)
class Loaded:
    """A system's sources and rules, with the data loaded from them and each source's version."""

    declared: Declared
    stored: StoredFacts
    versions: tuple[Hashable, ...]  # of the sources
    links: Sequence[Stated] = ()  # the correspondences of no stated kind that are sameAs links
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    # Findings that a store has persisted, which save `caveats` a pass over the data.
    holds_axioms: bool | None = None
    open_gaps: Mapping[str, bool] = field(default_factory=dict)

    def is_current(self, but: Collection[str] = ()) -> bool:
        """Return whether no source failed, and all sources except those in `but` are unchanged."""
        pairs = zip(self.declared.sources, self.versions, strict=True)
        are_same = all(source.name in but or source.version() == own for source, own in pairs)
        return are_same and not self.stored.unreachable

    def has(self, wanted: Wanted, hierarchy: bool) -> bool:
        """Return whether the `wanted` data is loaded.

        If `hierarchy` is true and --classify is on, the inferred subclass and subproperty triples
        must be present too.
        """
        is_unclassified = self.declared.options.classify and self.stored.hierarchy_warnings is None
        return self.stored.wanted.covers(wanted) and not (hierarchy and is_unclassified)


def load_sources(
    declared: Declared,
    salt: int,
    log: Log,
    wanted: Wanted = ALL,
    allow_partial: bool = False,
    hierarchy: bool = True,
) -> Loaded:
    """Load at least the `wanted` data from the sources into a new SQL engine.

    - `salt`: seeds the hash that gives terms their ids.
    - `allow_partial`: skip an unreachable database, whatever the options say.
    - `hierarchy`: if false, skip the subclass and subproperty triples that --classify infers. They
      are still inferred if a property such as rdfs:subClassOf has an owl:sameAs alias.
    """
    versions, own = declared.data_versions(), log.apart()
    engine = _new_engine(declared.options, salt)
    try:
        log.progress("reading the peers")
        stored = read_inputs(
            declared, engine, own, wanted, allow_partial or declared.options.allow_partial
        )
        stored, links = with_stated_facts(declared, stored, log)
        if declared.options.classify and (hierarchy or inventory.linked(stored, HIERARCHY)):
            stored = with_hierarchy(declared, stored, log)
        must_load_all = not partial_load_is_safe(declared, stored)
    except BaseException:
        engine.close()
        raise
    if must_load_all:
        engine.close()
        return load_sources(declared, salt, log, ALL, allow_partial, hierarchy)
    log.step(*own.steps)
    return Loaded(declared, stored, versions, links, own.warnings, own.notes)


def read_inputs(
    declared: Declared, engine: Engine, log: Log, wanted: Wanted = ALL, allow_partial: bool = False
) -> StoredFacts:
    """Load the inputs into the engine, and add the output of their CONSTRUCT transforms."""
    options = replace(declared.options, allow_partial=allow_partial)
    if declared.converts:
        from rps.integration.transforms import invents_terms, read_by_transforms

        # Such a transform must run once, and a later query that wants more would run it again.
        is_once = wanted.rest is Rest.SKIPPED and invents_terms(declared)
        wanted = ALL if is_once else wanted | read_by_transforms(declared)
    with naming_all_missing(
        ((one.content, one.base) for one in declared.inputs), declared.contexts
    ):
        stored = load(engine, declared.inputs, options, log, wanted)
    if not declared.converts:
        return stored
    from rps.integration.columns import check_columns
    from rps.integration.transforms import transform_inputs

    def predicates() -> set[Term]:
        return {name for name, _ in inventory.relations(stored)}

    tables = [stored.sheets.get(number) for number in range(len(declared.inputs))]
    log.warn(*check_columns(declared, tables, predicates))
    return transform_inputs(declared, stored, log)


def with_stated_facts(
    declared: Declared, stored: StoredFacts, log: Log
) -> tuple[StoredFacts, list[Stated]]:
    """Add the facts written in rule and alignment files to `stored`; return it and some links.

    An alignment may call two IRIs equivalent without saying whether they are classes, properties or
    individuals. If the data suggests individuals (see `instance_links`), the pair becomes an
    owl:sameAs link. These links are both added and returned.
    """
    links = []
    if declared.theory.untyped:
        with connected(declared, log.apart(), deadline_from_now(declared.options)) as connections:
            links = instance_links(declared.theory, stored, connections)
    facts = [*declared.theory.facts, *links]
    scopes = {place: i for i, place in enumerate(dict.fromkeys(place for place, _ in facts))}
    stated = [_scoped(fact, scopes[place]) for place, fact in facts]
    return stored.with_input(Input(FACTS, stated)), links


def with_hierarchy(declared: Declared, stored: StoredFacts, log: Log) -> StoredFacts:
    """Add the entailed hierarchy of classes and properties, if the options ask for it."""
    if not declared.options.classify:
        return stored
    log.progress("classifying")
    number, hierarchy = len(stored.inputs), declared.hierarchy()
    stored = stored.with_input(Input(FACTS, [], kind=Content.ENTAILED))
    return replace(
        stored.with_triples(number, hierarchy.triples), hierarchy_warnings=hierarchy.warnings
    )


def _new_engine(options: Options, salt: int) -> Engine:
    engine: Engine
    if options.engine == "spark":
        from rps.engine.spark import Spark

        engine = Spark(options)
    else:
        engine = DuckDB(options)
    engine.salt = salt
    return engine


def _scoped(fact: Atom, scope: int) -> Atom:
    """Relabel the fact's blank nodes for file number `scope`, so that files share none."""

    def own(term: Term) -> Term:
        return f"{OF_INPUT}d{scope}_{blank_label(term)}" if is_blank(term) else term

    return Atom(fact.predicate, tuple(map(own, fact.args)))
