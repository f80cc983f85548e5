"""Rewrites rules so that they do not compute a column that nothing reads.

A *projection* is a new predicate with only some columns of a relation. It is worth having if the
relation can have many more facts than the data, as a transitive property can (`growth.py`).
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from rps.logic.growth import growing
from rps.logic.predicates import Helper, Twin
from rps.logic.relevance import goal_for, sources_of
from rps.logic.rules import TRIPLE, Atom, Relation, Rule, generic, single_headed, variables
from sparql.terms import is_variable


class AsItStands(Twin):
    """A wrapper that lets a rule read a predicate's facts without causing more to be derived.

    Facts are derived on demand, so `p` in a rule's body normally makes the rules for `p` run.
    `AsItStands(p)` sees only the facts that are stored, or that are derived for another reason.
    """


def drop_unread_columns(rules: Sequence[Rule]) -> list[Rule]:
    """Rewrite the rules so that the unused columns of a large derived relation are not computed.

    So the subjects of a transitive property are found without computing all its pairs. A body that
    ignores a column reads a narrower predicate, with rules of its own (Ramakrishnan, Beeri and
    Krishnamurthy, 1988). The rules of the whole relation stay, for anything else that reads it.
    """
    projections = _Projections(list(single_headed(rules)))
    result = [projections.narrowed(rule) for rule in projections.rules]
    for relation, places in projections.wanted:  # `definition` may append to this list
        result += projections.definition(relation, places)
    return result


class _Projections:
    """A builder of projections: predicates that hold only some columns of a relation.

    `wanted` lists the projections requested so far, as (relation, numbers of the columns to keep).
    """

    def __init__(self, rules: list[Rule]) -> None:
        self.rules = rules
        self.wanted: list[tuple[Relation, tuple[int, ...]]] = []
        self._growing = growing(rules)
        self._writers: dict[Relation, list[Rule]] = {}
        self._parts = count()
        for rule in rules:
            for atom in rule.head:
                self._writers.setdefault(goal_for(atom), []).append(rule)

    def narrowed(self, rule: Rule) -> Rule:
        """Return the rule with its body's unused arguments dropped, where that saves work.

        In `ancestor(x, y) → Child(x)`, nothing uses y. So the body reads a new predicate with only
        the column x instead, which is added to `wanted`.
        """
        uses = Counter(term for atom in (*rule.body, *rule.head) for term in atom.args)
        body = []
        for atom in rule.body:
            places = tuple(i for i, t in enumerate(atom.args) if not is_variable(t) or uses[t] > 1)
            if len(places) < len(atom.args) and self._can_project(atom):
                if (atom.relation, places) not in self.wanted:
                    self.wanted.append((atom.relation, places))
                atom = _projected(atom, places)
            body.append(atom)
        return replace(rule, body=tuple(body))

    def definition(self, relation: Relation, places: tuple[int, ...]) -> Iterator[Rule]:
        """Yield the rules for a new predicate that keeps only some columns of `relation`.

        `places` has the numbers of those columns.
        """
        whole = generic(relation)
        yield Rule((Atom(AsItStands(relation[0]), whole.args),), (_projected(whole, places),))
        for rule in self._writers[relation]:
            head = _projected(rule.head[0], places)
            own = (_projected(atom, places) for atom in rule.atoms if atom.relation == relation)
            if head not in own:  # else the rule derives only what its body has already
                yield from map(self.narrowed, self._with_guards_apart(replace(rule, head=(head,))))

    def _can_project(self, atom: Atom) -> bool:
        """Return whether the atom's relation should be derived with its unused columns left out.

        That pays off only if the relation can be far larger than the data. It is ruled out if a
        rule for the relation creates new nodes, or if a rule head such as `?s ?p ?o` or `?s a ?c`
        may add to the relation.
        """
        relation = atom.relation
        if relation not in self._growing or atom.predicate == TRIPLE:
            return False
        sources = [own for own in sources_of(relation, ()) if own in self._writers]
        return sources == [relation] and not any(r.existentials for r in self._writers[relation])

    def _with_guards_apart(self, rule: Rule) -> Iterator[Rule]:
        """Split the rule so that a variable which is only tested is dropped before the join.

        In `p(x, y), test(y), q(x, z)`, a new predicate for `p(x, y), test(y)` keeps only x.
        Otherwise the join would pair every y with every z.
        """
        for atom in rule.atoms if rule.atoms[1:] else ():
            guards = [guard for guard in rule.guards if set(variables([guard])) <= set(atom.args)]
            rest = [other for other in rule.body if other != atom and other not in guards]
            shared = tuple(v for v in variables([atom]) if v in variables([*rest, *rule.head]))
            if not set(variables(guards)) <= set(shared):
                part = Atom(Helper(f"tested{next(self._parts)}"), shared)
                yield replace(rule, body=(atom, *guards), head=(part,))
                rule = replace(rule, body=(*rest, part))
        yield rule


def _projected(atom: Atom, places: tuple[int, ...]) -> Atom:
    name = Helper(f"columns {places} of {atom.relation}")
    return Atom(name, tuple(atom.args[i] for i in places))
