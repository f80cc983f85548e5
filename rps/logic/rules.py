"""Atoms and rules: the one form that mappings, axioms, rule files and queries all take.

The literature calls these rules tuple-generating dependencies. An RDF class is a predicate with one
argument, and a property is a predicate with two. `TRIPLE` is the predicate, with three arguments,
of a triple pattern whose predicate or class is a variable.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rps.logic.predicates import Guard, Helper
from sparql.terms import OWL, SAME_AS, TYPE, Term, Triple, is_variable

TRIPLE = "*"
_NO_TERM = (Guard, Helper)

THING = f"<{OWL}Thing>"
NOTHING = f"<{OWL}Nothing>"

Relation: TypeAlias = tuple[str, int]
Substitution: TypeAlias = Mapping[Term, Term]

ANY_TRIPLE: Relation = (TRIPLE, 3)
LINK: Relation = (SAME_AS, 2)


class Atom(NamedTuple):
    """A predicate with its arguments, such as `knows(?x, ?y)` or `Person(?x)`."""

    predicate: str
    args: tuple[Term, ...]

    @property
    def relation(self) -> Relation:
        return self.predicate, len(self.args)

    @property
    def is_guard(self) -> bool:
        return isinstance(self.predicate, Guard)

    @property
    def is_helper(self) -> bool:
        return isinstance(self.predicate, Helper)

    def under(self, substitution: Substitution) -> "Atom":
        """Return the atom with its arguments replaced as the substitution says."""
        return Atom(self.predicate, tuple([substitution.get(term, term) for term in self.args]))


@dataclass(frozen=True, slots=True)
class Rule:
    """A statement that wherever the body matches, the head holds.

    A rule with an empty head is a *negative constraint*: its body must never match.
    """

    body: tuple[Atom, ...]
    head: tuple[Atom, ...]
    # Where the rule was written, or the rules from which it was derived. Messages show these.
    origins: tuple[str, ...] = field(default=(), compare=False)
    mapping: bool = False  # the rule is a mapping, so its nulls are made nodes

    @property
    def frontier(self) -> list[Term]:
        """Return the variables that are in both the body and the head."""
        shared = set(variables(self.body))
        return [variable for variable in variables(self.head) if variable in shared]

    @property
    def existentials(self) -> list[Term]:
        """Return the variables that are only in the head."""
        shared = set(variables(self.body))
        return [variable for variable in variables(self.head) if variable not in shared]

    @property
    def makes_nodes(self) -> bool:
        """Return whether the rule is a mapping that makes nodes for its template's blank nodes."""
        return self.mapping and bool(self.existentials)

    @property
    def implies_unnamed(self) -> bool:
        """Return whether the rule implies an unnamed element, as "every person has a mother" does.

        Mappings do not count, even if they create blank nodes.
        """
        return not self.mapping and bool(self.existentials)

    @property
    def atoms(self) -> list[Atom]:
        """Return the body without its built-in tests (`Guard`)."""
        return [atom for atom in self.body if not isinstance(atom.predicate, Guard)]

    @property
    def guards(self) -> list[Atom]:
        return [atom for atom in self.body if isinstance(atom.predicate, Guard)]

    def under(self, substitution: Substitution) -> "Rule":
        """Return the rule with the substitution applied, and repeated body atoms removed."""
        body = tuple(dict.fromkeys([atom.under(substitution) for atom in self.body]))
        return Rule(
            body,
            tuple([atom.under(substitution) for atom in self.head]),
            self.origins,
            self.mapping,
        )


@dataclass(frozen=True)
class Gap:
    """An "or" in an axiom, which no rule can express: where `body` holds, so does one of `options`.

    For example, "every Parent is a Mother or a Father" has the body `Parent(?x)` and two options.
    """

    text: str  # the axiom's message in `Theory.unused`
    body: tuple[Atom, ...]
    options: tuple[Atom, ...]
    # Patterns that satisfy the gap: where any of them matches too, no option has to be chosen.
    met: tuple[tuple[Atom, ...], ...] = ()
    sure: frozenset[str] = frozenset()  # the classes that `term` has under every option

    @property
    def term(self) -> Term | None:
        """Return the variable that all the options classify: ?x in `Mother(?x) or Father(?x)`.

        Return None if the options are not all class atoms on the same variable.
        """
        (term, *others), *more = {option.args for option in self.options}
        return None if others or more else term

    @property
    def merges(self) -> bool:
        """Return whether each alternative of this "or" is a sameAs atom, as for `max 2` or `oneOf`.

        For example, if someone with at most two parents has the parents a, b and c, then two of
        these are the same person, but the axiom does not say which two.
        """
        return all(option.relation == LINK for option in self.options)


@dataclass
class Theory:
    """Everything that the mapping, ontology and rule files of a system say."""

    rules: list[Rule] = field(default_factory=list)
    constraints: list[Rule] = field(default_factory=list)
    facts: list[tuple[str, Atom]] = field(default_factory=list)  # each with its source
    # Links from equivalences of unstated kind, with their origins. They hold only of instances.
    untyped: list[tuple[str, Atom]] = field(default_factory=list)
    # The pairs of names that a correspondence relates without saying if as classes or properties.
    of_either_kind: set[tuple[Term, Term]] = field(default_factory=set)
    states_links: bool = False  # whether an ontology has owl:sameAs triples
    has_top: bool = False  # whether owl:Thing holds of everything
    # A message for each axiom that is left out, so that answers may be missing.
    unused: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)  # the unused axioms whose effect can be traced
    # Minimums above one, which the rules take for "some", where a maximum could contradict them.
    minimums: list[Gap] = field(default_factory=list)
    idle: list[Rule] = field(default_factory=list)  # the rules that only the gaps need
    skipped: list[str] = field(default_factory=list)  # what is left out without losing answers
    ignored: list[str] = field(default_factory=list)  # correspondences that are not used, and why
    imported: list[Path] = field(default_factory=list)  # ontologies that a catalog led to
    stated: set[Triple] = field(default_factory=set)  # the triples that were read as axioms
    # All the triples of each ontology, by its name. No two ontologies share a blank node.
    ontologies: dict[str, list[Triple]] = field(default_factory=dict)
    without_graphs: set[str] = field(default_factory=set)  # the files whose syntax has no graphs
    # The classes and properties that the ontologies declare.
    signature: set[Relation] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    # Each table column that a mapping names, the mapping's origin, and whether a match needs it.
    columns: list[tuple[Term, str, bool]] = field(default_factory=list)
    prefixes: dict[str, str] = field(default_factory=dict)

    def class_gaps(self) -> list[Gap]:
        """Return the axioms that rules cannot express and that may imply more subclass relations.

        SWRL rules are left out, since they are about individuals only.
        """
        own = (gap for gap in self.gaps if gap.merges or all(a.is_helper for a in gap.options))
        return [*own, *self.minimums]

    def assertions(self) -> Iterator[Atom]:
        """Yield the triples of the ontologies that are not axioms."""
        triples = (triple for own in self.ontologies.values() for triple in own)
        return (triple_atom(*triple) for triple in triples if triple not in self.stated)


def triple_atom(subject: Term, predicate: Term, object: Term) -> Atom:
    """Return the atom for a triple pattern.

    >>> triple_atom("?x", TYPE, "<a:C>")
    Atom(predicate='<a:C>', args=('?x',))
    """
    if is_variable(predicate) or (predicate == TYPE and is_variable(object)):
        return Atom(TRIPLE, (subject, predicate, object))
    return Atom(object, (subject,)) if predicate == TYPE else Atom(predicate, (subject, object))


def as_triple(atom: Atom) -> Triple | None:
    """Return the triple pattern for an atom, or None if the atom does not stand for a triple."""
    predicate, args = atom
    if predicate == TRIPLE:
        return args[0], args[1], args[2]
    if isinstance(predicate, _NO_TERM) or len(args) not in (1, 2):
        return None
    return (args[0], TYPE, predicate) if len(args) == 1 else (args[0], predicate, args[1])


def is_rdf(relation: Relation) -> bool:
    """Return whether the relation's facts are triples: it is a class, a property or `TRIPLE`."""
    return relation == ANY_TRIPLE or (
        not isinstance(relation[0], _NO_TERM) and relation[1] in (1, 2)
    )


def generic(relation: Relation) -> Atom:
    """Return the atom that matches every fact of the relation.

    >>> generic(("<a:p>", 2))
    Atom(predicate='<a:p>', args=('?0', '?1'))
    """
    return Atom(relation[0], tuple([f"?{i}" for i in range(relation[1])]))


def variables(atoms: Iterable[Atom]) -> list[Term]:
    """Return the distinct variables of the atoms, in order of first occurrence."""
    return list({term: None for atom in atoms for term in atom.args if is_variable(term)})


def vocabulary(rules: Iterable[Rule]) -> set[Term]:
    """Return the user's predicates and constants in the rules: no `Helper`, `Guard` or `TRIPLE`."""
    atoms = [atom for rule in rules for atom in (*rule.body, *rule.head)]
    predicates = {atom.predicate for atom in atoms if not isinstance(atom.predicate, _NO_TERM)}
    constants = {term for atom in atoms for term in atom.args if not is_variable(term)}
    return predicates - {TRIPLE} | constants


def renamed(rule: Rule, aliases: Substitution) -> Rule:
    """Return the rule with its predicates and constants replaced as the mapping `aliases` says.

    The properties that a negated path such as `!(:p | :q)` excludes are not replaced.
    """

    def rename(atom: Atom) -> Atom:
        if atom.predicate == Guard.OUTSIDE:
            return atom
        atom = Atom(aliases.get(atom.predicate, atom.predicate), atom.under(aliases).args)
        return triple_atom(*triple) if (triple := as_triple(atom)) else atom

    return Rule(
        tuple(map(rename, rule.body)), tuple(map(rename, rule.head)), rule.origins, rule.mapping
    )


def single_headed(rules: Iterable[Rule]) -> Iterator[Rule]:
    """Yield the rules, splitting `body → A, B` into `body → A` and `body → B`.

    A rule that invents nodes (it has a variable that occurs only in its head) stays whole.
    """
    for rule in rules:
        if len(rule.head) == 1 or rule.existentials:
            yield rule
        else:
            yield from (Rule(rule.body, (atom,), rule.origins, rule.mapping) for atom in rule.head)


def numbered(rule: Rule, prefix: str = "?") -> Rule:
    """Return the rule with its variables renamed ?0, ?1, ... by first occurrence, head first."""
    return rule.under(
        {name: f"{prefix}{i}" for i, name in enumerate(variables((*rule.head, *rule.body)))}
    )


def merged_origins(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    """Join the `origins` of two rules, drop repeats, and keep at most eight."""
    return tuple(dict.fromkeys(first + second))[:8] if second and len(first) < 8 else first


def blame(rules: Iterable[Rule]) -> str:
    """Return where the first few rules were written, one place on each line, for a message."""
    return listed(origin for rule in rules for origin in rule.origins)


def listed(texts: Iterable[str], most: int = 8) -> str:
    """Return the first few distinct texts, each on a line of its own, for a message."""
    distinct = list(dict.fromkeys(texts))
    more = [f"and {len(distinct) - most:,} more"] * (len(distinct) > most)
    return "".join(f"\n  {line}" for line in (*distinct[:most], *more))
