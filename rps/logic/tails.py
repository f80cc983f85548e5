"""Derives a recursive property only for the values that a query asks about, by following edges.

Take the rule `parent(x, y), ancestor(y, z) → ancestor(x, z)`, and a query for Ann's ancestors. The
general method (`demand.py`) would also compute the ancestors of each of her ancestors. The method
here, a *walk*, only collects the people who are reached from Ann (Naughton, Ramakrishnan, Sagiv and
Ullman, 1989). It works for tail-recursive rules (*tails*), which pass one argument on unchanged, as
this rule does with z.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rps.logic.growth import multiplies
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.relevance import goal_for, relevant, sources_of
from rps.logic.rules import Atom, Relation, Rule, variables
from rps.logic.views import read_atoms
from rps.logic.walks import closed_by, is_copy, is_transitivity
from sparql.terms import Term, is_variable

_START, _STOP, _END = "?.start", "?.stop", "?.end"


@dataclass(frozen=True)
class _Tail:
    """A recursive rule like `parent(x, y), ancestor(y, z) → ancestor(x, z)`, which passes z on.

    Nothing else in the rule may use z, except built-in tests on z alone.
    """

    rule: Rule
    known: Term  # x
    next: Term  # y
    step: tuple[Atom, ...]  # with the guards on x and y
    end_guards: frozenset[Atom]  # the guards on z, with `_END` in place of z


@dataclass(frozen=True)
class Walk:
    """A plan to derive a recursive property, such as `ancestor`, for given start values only.

    For example, it finds Ann's ancestors by following `parent` edges from Ann.
    """

    tails: list[_Tail]
    known: int  # the index of the argument whose values are given
    base: list[Rule]  # the rules for the facts of the relation that need no tail

    def rules(self, asked: Helper) -> Iterator[Rule]:
        """Yield rules that derive the recursive property by following edges from given values.

        The predicate `asked` holds those start values.
        """
        yield from self.base
        for tail in self.tails:
            for start, reached in _moves(tail, asked):
                yield replace(tail.rule, body=(start, *tail.step), head=(reached,))
        rule, way = self.tails[0].rule, -1 if self.known else 1
        stop = Atom(part_of(asked, "reached"), (_START, _STOP))
        last = Atom(rule.head[0].predicate, (_STOP, _END)[::way])
        body = (stop, last, *sorted(self.tails[0].end_guards))
        yield replace(rule, body=body, head=(last.under({_STOP: _START}),))

    def steps(self, asked: Helper) -> Iterator[tuple[Atom, list[Atom]]]:
        """Yield (start, atoms) pairs that tell which facts are needed to follow the edges.

        For `parent(x, y), ancestor(y, z) → ancestor(x, z)`, `atoms` is `[parent(x, y)]`. The atom
        `start` supplies the values of x: in one pair the start values in `asked`, and in another
        the values reached so far. The caller must derive the facts for `atoms`; `Walk.rules` does
        not.
        """
        for tail in (tail for tail in self.tails if not is_transitivity(tail.rule)):
            atoms = [atom for atom in tail.step if not atom.is_guard]
            yield from ((start, atoms) for start, _ in _moves(tail, asked))


def walk_for(own: Sequence[Rule], rules: Sequence[Rule], known: int) -> Walk | None:
    """Return a plan that derives a recursive property by following edges from given values.

    `known` is the index of the argument whose values are given. `own` has the property's rules, and
    `rules` has all rules. The plan replaces tail-recursive rules, such as `parent(x, y),
    ancestor(y, z) → ancestor(x, z)`.

    Return None if there is no such rule. Also return None if the property's remaining rules can
    derive very many facts, or depend on the rules that would be replaced.
    """
    found = [tail for rule in own if (tail := _as_tail(rule, known))]
    if not found:
        return None
    alike = [tail for tail in found if tail.end_guards == found[0].end_guards]
    tails = [tail for tail in found if is_transitivity(tail.rule)][:1] or alike
    first, replaced = tails[0].rule, {tail.rule for tail in tails}
    relation, family = first.head[0].relation, set[Relation]()
    if is_transitivity(first) and not first.guards:
        family = closed_by(first, rules)
        replaced |= {
            r for r in rules if r.head[0].relation in family and is_transitivity(r) and not r.guards
        }
    if any(multiplies(rule) for rule in own if rule not in replaced):
        return None  # as the test of `base` would find, after a search through all the rules
    base = relevant([rule for rule in rules if rule not in replaced], [relation], counting=True)
    if any(map(multiplies, base)) or _reads_closure(base, relation, family):
        return None
    is_guarded = is_transitivity(first) and bool(first.guards)
    return Walk(tails, known, [*base, _over_blank(first)] if is_guarded else base)


def _moves(tail: _Tail, asked: Helper) -> Iterator[tuple[Atom, Atom]]:
    """Yield the (body atom, head atom) of the two rules that follow an edge from x to y.

    The first rule leaves a start value: from `asked(x)` it derives `reached(x, y)`. The second goes
    further: from `reached(start, x)` it derives `reached(start, y)`. The variables x and y come
    from the recursive rule `tail`.
    """
    reached = part_of(asked, "reached")
    yield Atom(asked, (tail.known,)), Atom(reached, (tail.known, tail.next))
    yield Atom(reached, (_START, tail.known)), Atom(reached, (_START, tail.next))


def _reads_closure(base: list[Rule], relation: Relation, family: set[Relation]) -> bool:
    """Return whether the nonrecursive rules for `relation` themselves use its recursive results.

    For `p(x, y), q(y, z) → p(x, z)`, the other rules that lead to p are in `base`. If one of them
    joins on p, the recursion cannot be run after them as a separate last step.

    Rules that merely copy p to another predicate do not count, unless their copies lead from p(x,
    y) back to p(y, x). For a transitive `relation`, `family` lists the relations equivalent to it.
    Copies within `family` never count, even if they swap the arguments.
    """
    readers = [rule for rule in base if _reads(rule, family)]
    if family and all(is_copy(rule) and rule.head[0].relation in family for rule in readers):
        return False
    is_reversed, queue = {relation: False}, [relation]
    for copied in queue:
        for rule in (rule for rule in base if _reads(rule, {copied})):
            if not is_copy(replace(rule, body=tuple(rule.atoms))):
                return True
            head, atom = rule.head[0], rule.atoms[0]
            way = is_reversed[copied] != (head.args != atom.args)
            if head.relation not in is_reversed:
                queue.append(head.relation)
            if atom.relation != copied or is_reversed.setdefault(head.relation, way) != way:
                return True
    return False


def _reads(rule: Rule, relations: set[Relation]) -> bool:
    """Return whether applying `rule` looks at any facts of `relations`.

    That includes the head of a rule that creates nodes, since such a rule first checks whether its
    head is already true.
    """
    atoms = [*read_atoms(rule), *(rule.head if rule.existentials else ())]
    return any(not relations.isdisjoint(sources_of(goal_for(atom), relations)) for atom in atoms)


def _over_blank(transitive: Rule) -> Rule:
    """Restrict the rule `p(x, y), p(y, z) → p(x, z)` to a y that is a blank or invented node.

    This is for transitivity that a mapping states. A mapping outputs only IRIs and literals, so
    from p(a, _:y) and p(_:y, b) it gives p(a, b) and no fact about _:y. Following one edge at a
    time would miss p(a, b), so this rule is needed as well.
    """
    (middle,) = set(variables(transitive.atoms)).difference(transitive.head[0].args)
    return replace(transitive, body=(*transitive.body, Atom(Guard.NOT_NAMED, (middle,))))


def _as_tail(rule: Rule, known: int) -> _Tail | None:
    """Return the parts of a tail-recursive `rule`, or None if it is any other rule.

    An example is `parent(x, y), ancestor(y, z) → ancestor(x, z)` with `known` = 0. The head's
    argument at index `known` moves along an edge (from x to y). The other argument (z) stays the
    same.
    """
    head = rule.head[0]
    if len(rule.head) > 1 or rule.existentials or not all(map(is_variable, head.args)):
        return None
    start, end = head.args[known], head.args[1 - known]
    holders = [atom for atom in rule.atoms if end in atom.args]
    if start == end or len(holders) != 1 or holders[0].relation != head.relation:
        return None
    stop, last = holders[0].args[known], holders[0].args[1 - known]
    step = tuple(atom for atom in rule.body if end not in atom.args)
    guards = [guard for guard in rule.guards if end in guard.args]
    is_walked = {start, stop} <= set(variables(atom for atom in step if not atom.is_guard))
    if last != end or not is_walked or any(variables([guard]) != [end] for guard in guards):
        return None
    return _Tail(rule, start, stop, step, frozenset(guard.under({end: _END}) for guard in guards))
