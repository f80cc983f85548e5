"""Finds the rules that a query depends on, and the rules that the data can trigger."""

from collections.abc import Callable, Iterable, Sequence

from rps.logic.rules import ANY_TRIPLE, TRIPLE, Atom, Relation, Rule, is_rdf, triple_atom
from rps.logic.views import View, read_atoms
from sparql.terms import TYPE

ANY_CLASS: Relation = ("*class", 1)  # stands for every class, as in `?x a ?class`


def relevant(
    rules: Sequence[Rule], goals: Iterable[Relation], *, counting: bool = False
) -> list[Rule]:
    """Return the rules that help to derive facts of `goals`, directly or through other rules.

    `goals` are predicates, each with its arity. The rules keep their order.

    Set `counting` if it matters how many blank nodes the mappings create. A mapping creates a node
    only if its conclusion does not hold yet. So the rules that can derive the same conclusion are
    then returned too.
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
    """Return the predicates to look for in rule heads, to find the rules that derive `wanted`.

    For the class Person, these are Person, `ANY_CLASS` (a head like `?x a ?class`) and `ANY_TRIPLE`
    (a head like `?s ?p ?o`). If `wanted` is itself `ANY_CLASS` or `ANY_TRIPLE`, return the matching
    predicates in `written`, which lists those of all the rule heads.
    """
    if wanted in (ANY_TRIPLE, ANY_CLASS):
        return [r for r in written if is_rdf(r) and (wanted == ANY_TRIPLE or r[1] != 2)]
    if not is_rdf(wanted):
        return [wanted]
    return [wanted, ANY_TRIPLE, *[ANY_CLASS] * (wanted[1] == 1 or wanted[0] == TYPE)]


def source_atoms(rule: Rule, rules: Sequence[Rule]) -> list[Atom]:
    """Return the atoms of the rule's body, looking through the predicates that `rps` invented.

    An atom with an invented predicate (`Helper`) is replaced by the bodies of the `rules` that
    derive it, recursively. Built-in tests, such as "?x is a literal", are left out.
    """
    helpers = [atom.relation for atom in read_atoms(rule) if atom.is_helper]
    below = relevant([r for r in rules if r.head[0].is_helper], helpers) if helpers else []
    return [atom for own in (rule, *below) for atom in own.atoms if not atom.is_helper]


def applicable(rules: Sequence[Rule], stored: Callable[[Relation], bool]) -> list[Rule]:
    """Return the rules that may fire, because every predicate in their bodies can have facts.

    A predicate can have facts if `stored` returns True for it, or if one of the returned rules
    derives it. Two things are always assumed to match: an atom like `?s ?p ?o` or `?x a ?class`,
    and an embedded SPARQL pattern (`View`).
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
    """Return the (predicate, arity) whose facts are needed to match the atom.

    `?x a ?class` can match any class, so it gives `ANY_CLASS`. `?s ?p ?o` gives `ANY_TRIPLE`.
    """
    if atom.predicate != TRIPLE:
        return atom.relation
    plain = triple_atom(*atom.args)
    return ANY_CLASS if plain.predicate == TRIPLE and atom.args[1] == TYPE else plain.relation
