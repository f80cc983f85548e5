"""Finds the rules that a query depends on, and the rules that the data can trigger."""

from collections.abc import Callable, Iterable, Sequence

from rps.logic.rules import ANY_TRIPLE, TRIPLE, Atom, Relation, Rule, is_rdf, triple_atom
from rps.logic.views import View, read_atoms
from sparql.terms import TYPE

ANY_CLASS: Relation = ("*class", 1)  # stands for every class, as in `?x a ?class`


def relevant(
    rules: Sequence[Rule], goals: Iterable[Relation], *, counting: bool = False
) -> list[Rule]:
    """Return the rules that the relations `goals` depend on, directly or not, in the given order.

    Set `counting` if the number of nodes that mappings create matters. A mapping creates no node
    where its head is already true, so the rules that could make that head true are then included
    too.
    """
    writers: dict[Relation, list[int]] = {}
    for i, rule in enumerate(rules):
        for atom in rule.head:
            writers.setdefault(goal_for(atom), []).append(i)
    queue = list(dict.fromkeys(goals))
    seen = set(queue)
    kept: set[int] = set()
    for wanted in queue:
        sources = sources_of(wanted, writers)
        for i in (i for source in sources for i in writers.get(source, ()) if i not in kept):
            kept.add(i)
            heads = rules[i].head if counting and rules[i].makes_nodes else ()
            for needed in map(goal_for, (*read_atoms(rules[i]), *heads)):
                if needed not in seen:
                    seen.add(needed)
                    queue.append(needed)
    return [rules[i] for i in sorted(kept)]


def sources_of(wanted: Relation, written: Iterable[Relation]) -> list[Relation]:
    """Return the relations that a rule's head may have if it derives facts of `wanted`.

    For the class Person, these are Person and the wildcards `ANY_CLASS` and `ANY_TRIPLE`, since a
    head such as `?x a ?class` may derive a Person. If `wanted` is itself a wildcard, return the
    relations that it matches in `written`, which lists the relations of the rules' heads.
    """
    if wanted in (ANY_TRIPLE, ANY_CLASS):
        return [r for r in written if is_rdf(r) and (wanted == ANY_TRIPLE or r[1] != 2)]
    if not is_rdf(wanted):
        return [wanted]
    return [wanted, ANY_TRIPLE, *[ANY_CLASS] * (wanted[1] == 1 or wanted[0] == TYPE)]


def source_atoms(rule: Rule, rules: Sequence[Rule]) -> list[Atom]:
    """Return the atoms over real classes and properties that the rule reads, directly or not.

    Each intermediate predicate (`Helper`) is traced to the bodies of its `rules`. Built-in tests
    are left out.
    """
    helpers = [atom.relation for atom in read_atoms(rule) if atom.is_helper]
    below = relevant([r for r in rules if r.head[0].is_helper], helpers) if helpers else []
    return [atom for own in (rule, *below) for atom in own.atoms if not atom.is_helper]


def applicable(rules: Sequence[Rule], stored: Callable[[Relation], bool]) -> list[Rule]:
    """Return the rules whose bodies may match, judging only by which relations can have facts.

    A relation can have facts if `stored` says so, or if an applicable rule derives it. A SPARQL
    pattern (`View`), or an atom with a variable predicate or class, is always assumed to match.
    """
    missing = [{atom.relation for atom in rule.atoms if atom.predicate != TRIPLE} for rule in rules]
    waiting: dict[Relation, list[int]] = {}
    for i, relations in enumerate(missing):
        for relation in relations:
            waiting.setdefault(relation, []).append(i)
    queue = [relation for relation in waiting if isinstance(relation[0], View) or stored(relation)]
    queue += [
        atom.relation
        for rule, absent in zip(rules, missing, strict=True)
        if not absent
        for atom in rule.head
    ]
    for relation in queue:
        if relation == ANY_TRIPLE:
            queue += filter(is_rdf, waiting)
        for i in waiting.pop(relation, ()):
            missing[i].discard(relation)
            if not missing[i]:
                queue += [atom.relation for atom in rules[i].head]
    return [rule for rule, absent in zip(rules, missing, strict=True) if not absent]


def goal_for(atom: Atom) -> Relation:
    """Return the relation (predicate, arity) whose facts the atom reads, or a wildcard.

    The wildcard is `ANY_CLASS` for `?x a ?class`, and `ANY_TRIPLE` for a variable predicate.
    """
    if atom.predicate != TRIPLE:
        return atom.relation
    plain = triple_atom(*atom.args)
    return ANY_CLASS if plain.predicate == TRIPLE and atom.args[1] == TYPE else plain.relation
