"""Works out, without any data, what the rules imply about the nodes that they invent (*nulls*).

Take three rules: every Parent has some child; the child of a Royal is an Heir; whoever has an Heir
as a child is Secure. Together they imply a rule that invents no node (a Datalog rule): a Parent who
is Royal is Secure.

To find such rules, each rule head that invents nodes gets a *context*: the facts that follow
wherever that head is used. A context writes the invented nodes as ~0, ~1, ... It writes the values
that the head takes from the rule's body (the *frontier*) as ?0, ?1, ... A fact may have
*conditions*, which are atoms that must hold of the frontier. In the example:

- The first rule's head starts a context with the fact `child(?0, ~0)`.
- The second rule adds `Heir(~0)`, under the condition `Royal(?0)`.
- The third rule adds `Secure(?0)`, under the same condition. This fact mentions no null, so it
  becomes a Datalog rule, which applies to the data and in every other context.

The method finds every consequence if the rules are *guarded*: one body atom has all the body's
variables. It is the consequence-based calculus of Eiter et al. (2012) for Horn-SHIQ, with atoms of
any arity in place of classes and roles.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import NamedTuple, TypeAlias

from rps.logic.at_most import Only
from rps.logic.budget import Budget
from rps.logic.guards import Sort, decide, settled, stopping
from rps.logic.homomorphism import unify
from rps.logic.predicates import Guard, Helper, part_of
from rps.logic.rules import Atom, Relation, Rule, generic, merged_origins, variables
from sparql.terms import SAME_AS, Term, is_variable

_NULL = "~"  # a context calls its nulls ~0, ~1, ... and its frontier ?0, ?1, ...
_EQUAL = "="
_OTHER = "?other"  # in a derived rule, the term that a null is merged with

Conditions: TypeAlias = frozenset[Atom]
# Each set of conditions under which a fact holds, with the origins of the rules that derive it.
_Ways: TypeAlias = dict[Conditions, tuple[str, ...]]
_ByPartner: TypeAlias = dict[Relation | None, list[tuple[Rule, Atom]]]


def null(number: int) -> Term:
    """Return the placeholder for a rule head's invented node with this number, such as `~0`."""
    return f"{_NULL}{number}"


def is_null(term: Term) -> bool:
    return term[0] == _NULL


class Match(NamedTuple):
    """A match of some atoms of a rule's body against facts about nodes that rules invent.

    `binding` has the variables' values so far. `conditions` are atoms that the match assumes to be
    true, since only the data can decide them. `origins` says where the rules used were written.
    """

    binding: dict[Term, Term]
    conditions: Conditions
    origins: tuple[str, ...]


@dataclass(eq=False)
class Context:
    """The facts that follow wherever one node-inventing rule head is used, whatever the data.

    For "every Parent has some child", the first fact is `child(?0, ~0)`. Here ~0 is the invented
    child, and ?0 is the parent, a value from the rule's body. Other rules then add more facts.
    """

    trigger: Atom  # holds of the frontier's values wherever the head is used
    visible: bool  # the head is a mapping's, so paths can match its nulls
    origins: tuple[str, ...]
    head: tuple[Atom, ...]
    parts: "Sequence[Context]" = ()  # the contexts that this one merges, if any
    facts: dict[Relation, dict[Atom, _Ways]] = field(default_factory=dict)  # facts with a null
    about_frontier: dict[Atom, _Ways] = field(default_factory=dict)  # facts without a null
    version: int = 0  # grows with each conclusion

    def matches(self, atom: Atom, so_far: Match) -> Iterator[Match]:
        """Yield each way to extend the partial match `so_far` by matching `atom` with a fact here.

        `so_far` must already bind an argument of `atom` to a node that a rule invents. If `atom` is
        a test like a FILTER (a `Guard`), yield `so_far` unchanged if the test passes.
        """
        if atom.is_guard:
            terms = atom.under(so_far.binding).args
            is_stopped = atom.predicate in stopping(Sort.MADE if self.visible else Sort.UNNAMED)
            if not is_stopped and len(set(terms)) == len(terms):
                yield so_far
            return
        if not (facts := self.facts.get(atom.relation)):
            return
        for fact in _agreeing(list(facts), atom.under(so_far.binding)):
            for conditions, origins in list(facts[fact].items()):
                if extended := extend(so_far, atom, fact, conditions, origins):
                    yield extended


def _agreeing(facts: list[Atom], atom: Atom) -> list[Atom]:
    """Return the `facts` that could match `atom`, as a quick filter before the full match.

    Where `atom` has a node that a rule invents, a fact must have the same node. Where `atom` has a
    constant, a fact must have that constant or a variable.
    """
    for i, term in enumerate(atom.args):
        if is_null(term):
            facts = [fact for fact in facts if fact.args[i] == term]
        elif not is_variable(term):
            facts = [fact for fact in facts if fact.args[i] == term or is_variable(fact.args[i])]
    return facts


def extend(
    so_far: Match, atom: Atom, fact: Atom, conditions: Conditions, origins: tuple[str, ...]
) -> Match | None:
    """Extend the partial match `so_far` by matching `atom` with `fact`; return None on a mismatch.

    `conditions` are the atoms that must be true for `fact` to hold, and the result inherits them. A
    variable in `fact` stands for an unknown value from the data. So matching `:a` with the fact's
    `?0` succeeds, but adds the condition `?0 = :a`.
    """
    binding = dict(so_far.binding)
    for term, image in zip(atom.args, fact.args, strict=True):
        known = binding.setdefault(term, image) if is_variable(term) else term
        if known != image:
            if any(map(is_null, (known, image))) or not any(map(is_variable, (known, image))):
                return None
            conditions = conditions | {Atom(_EQUAL, (max(known, image), min(known, image)))}
    return Match(binding, so_far.conditions | conditions, merged_origins(so_far.origins, origins))


def touches_null(atom: Atom, binding: dict[Term, Term]) -> bool:
    """Return whether an argument of the atom is, or is bound to, a node that a rule invents."""
    return any(is_null(binding.get(term, term)) for term in atom.args)


def is_guarded(rule: Rule) -> bool:
    """Return whether one atom of the rule's body has all the body's variables."""
    count = len(variables(rule.body))
    return not count or any(len(variables([atom])) == count for atom in rule.atoms)


class Rival(NamedTuple):
    """A rule head that invents the value of a single-valued property, such as "x has some mother".

    If two heads each invent a mother for the same x, they are rivals: both mothers must be the same
    element. `context` describes the head. `kind` names the "at most one" rule that makes the value
    unique.
    """

    context: Context
    kind: str


def _rival(context: Context, kind: Only) -> Atom:
    """Return an atom that means "this rule head invents x's one value of a single-valued property".

    For the head "x has some mother", the atom holds of each x whose one mother the head invents.
    `context` describes the head, and `kind` names the rule "x has at most one mother".
    """
    return Atom(part_of(context.trigger.predicate, kind.name), context.trigger.args)


class Saturation:
    """A reasoner that replaces rules that invent nodes by rules that do not, without seeing data.

    For example, from "every Parent has some child" and "whoever has a child is an Adult", it
    derives `Parent(x) → Adult(x)`. The new rules are collected in `derived`. The facts about the
    nodes that each rule head invents are kept in a `Context`. The module's docstring has the
    details.
    """

    def __init__(self, budget: Budget) -> None:
        self.contexts: list[Context] = []
        self.rivals: dict[str, Rival] = {}  # by the predicate that `_rival` gives
        self.derived: list[Rule] = []
        # For each relation, the contexts in which it holds of a null.
        self.holders: dict[Relation, list[Context]] = {}
        # Empty rules that carry the origins of each merge of a null that saturation cannot follow.
        self.merges_nulls: list[Rule] = []
        self.budget = budget
        self._agenda: deque[tuple[Context, Atom, Conditions, _Ways]] = deque()
        # The rules to try when a new fact has a null, by the fact's relation and the null's
        # position. The inner key is another relation that the rule needs of that null, or None.
        self._readers: dict[tuple[Relation, int], _ByPartner] = {}

    def open(
        self,
        head: Iterable[Atom],
        width: int,
        visible: bool,
        origins: tuple[str, ...],
        parts: Sequence[Context] = (),
    ) -> Context:
        """Create and return a `Context`, to collect the facts that follow from one rule head.

        `head` writes the nodes that it invents as ~0, ~1, ... It writes the values from the rule's
        body as ?0, ?1, ..., and `width` is their number. `visible` is true for a mapping's head,
        whose nodes property paths can match. `origins` says where the rule was written.

        If `head` combines several heads, `parts` are their contexts. The caller must then use
        `head` only where all those heads apply, since their conclusions about ?0, ?1, ... are not
        derived again.
        """
        trigger = generic((Helper(f"trigger{len(self.contexts)}"), width))
        context = Context(trigger, visible, origins, (*dict.fromkeys(head),), parts)
        self.contexts.append(context)
        for part in parts:
            for fact, ways in part.about_frontier.items():
                context.about_frontier.setdefault(fact, {}).update(ways)
        largest = max(parts, key=lambda part: len(part.facts), default=None)
        for relation, facts in largest.facts.items() if largest else ():
            self.holders[relation].append(context)
            context.facts[relation] = {fact: dict(ways) for fact, ways in facts.items()}
            for fact, ways in (
                context.facts[relation].items() if isinstance(relation[0], Only) else ()
            ):
                self._agenda += [(context, fact, conditions, ways) for conditions in ways]
        for atom in context.head:
            self.conclude(context, atom, frozenset(), origins)
        return context

    def add_rule(self, rule: Rule, never_null: Term = "") -> None:
        """Register a rule for `run` to apply to the facts about nodes that other rules invent.

        The rule itself must invent no nodes. A fact does not trigger it if the variable
        `never_null` would get the invented node as its value.

        A match is found only within the facts that follow from a single rule head. So matches may
        be missed unless one atom of the rule's body has all the variables.
        """
        for atom in rule.atoms:
            for position, term in enumerate(atom.args):
                if is_variable(term) and term != never_null:
                    partner = next(
                        (a.relation for a in rule.atoms if a is not atom and term in a.args), None
                    )
                    readers = self._readers.setdefault((atom.relation, position), {})
                    readers.setdefault(partner, []).append((rule, atom))

    def derive(self, rule: Rule) -> None:
        """Record a newly derived rule, and apply it to all facts about nodes that rules invent.

        It is applied to past facts as well as future ones, whereas `add_rule` covers only the
        future ones. The rule must stem from a node-inventing rule, and its first body atom must
        list the variables that this rule passes from body to head, as `Context.trigger` does.
        """
        self.derived.append(rule)
        self.add_rule(rule, never_null=_OTHER)
        first = rule.body[0]
        needed = {a.relation for a in rule.atoms if first.args and {*first.args} <= {*a.args}}
        for holder in list(self.holders.get(first.relation, ())):
            if not needed <= holder.facts.keys():
                continue
            for seed in holder.matches(first, Match({}, frozenset(), rule.origins)):
                self._apply(holder, rule, list(rule.body[1:]), seed)

    def run(self) -> None:
        """Apply the rules to each new fact about invented nodes, until nothing new follows."""
        while self._agenda:
            self.budget.check()
            context, fact, conditions, known = self._agenda.popleft()
            if (origins := known.get(conditions)) is None:
                continue
            position = next((i for i, term in enumerate(fact.args) if is_null(term)), None)
            if position is None:
                self._export(context, fact, conditions, origins)
                continue
            if isinstance(fact.predicate, Only) and is_null(fact.args[1]):
                self._merge(context, fact, conditions, origins)
            readers = self._readers.get((fact.relation, position), {})
            few, many = sorted((readers.keys(), context.facts.keys()), key=len)
            for partner in (None, *filter(many.__contains__, few)):
                for rule, atom in readers.get(partner, ()):
                    self._start(context, rule, atom, Match({}, conditions, origins), fact)

    def _start(self, context: Context, rule: Rule, atom: Atom, why: Match, fact: Atom) -> None:
        """Match the rule's body atom `atom` with a new `fact`, and then apply the rest of the rule.

        `fact` is about a node that a rule invents, and `context` has the other facts about that
        node. `why.conditions` are the atoms that must be true for `fact` to hold, and `why.origins`
        says where the rules that derived it were written.
        """
        conditions, origins = why.conditions, merged_origins(rule.origins, why.origins)
        if len(rule.body) == len(atom.args) == 1:
            head = rule.head[0].under({atom.args[0]: fact.args[0]})
            self.conclude(context, head, conditions, origins)
        elif len(atom.args) == 1:
            seed = Match({atom.args[0]: fact.args[0]}, conditions, origins)
            self._apply(context, rule, [other for other in rule.body if other != atom], seed)
        elif found := extend(Match({}, conditions, origins), atom, fact, conditions, ()):
            self._apply(context, rule, [other for other in rule.body if other != atom], found)

    def conclude(
        self, context: Context, fact: Atom, conditions: Conditions, origins: tuple[str, ...]
    ) -> None:
        """Add `fact` to `context`, the consequences of one rule head, and queue it for `run`.

        `conditions` are the atoms that must be true for the fact to hold. Do nothing if the fact is
        already known to hold under these conditions or a subset of them.
        """
        has_null = is_null(fact.args[0]) if len(fact.args) == 1 else any(map(is_null, fact.args))
        if not has_null:
            if fact in conditions or fact == context.trigger:
                return
            known = context.about_frontier.setdefault(fact, {})
        else:
            if (relation := fact.relation) not in context.facts:
                self.holders.setdefault(relation, []).append(context)
            known = context.facts.setdefault(relation, {}).setdefault(fact, {})
        if known and (conditions in known or any(weaker <= conditions for weaker in known)):
            return
        for stronger in [other for other in known if conditions <= other] if known else ():
            del known[stronger]
        known[conditions] = origins
        context.version += 1
        self.budget.check(len(known) * 100)  # the one place where saturation is exponential
        self._agenda.append((context, fact, conditions, known))
        if fact.predicate == SAME_AS and has_null:
            self.merges_nulls.append(Rule((), (), origins))

    def _apply(self, context: Context, rule: Rule, rest: list[Atom], so_far: Match) -> None:
        """Finish the partial match `so_far` of a rule's body, and add the rule's head to `context`.

        `rest` has the body atoms still to match. An atom about a node that a rule invents must
        match a fact in `context`. Only the data can decide the other atoms, so the head is recorded
        as holding on the condition that they are true.
        """
        if not rest:
            self.conclude(context, rule.head[0].under(so_far.binding), *so_far[1:])
            return
        touching = [atom for atom in rest if touches_null(atom, so_far.binding)]
        if touching:
            atom = next((atom for atom in touching if not atom.is_guard), touching[0])
            others = [other for other in rest if other is not atom]
            for extended in context.matches(atom, so_far):
                self._apply(context, rule, others, extended)
            return
        is_local = all(name in so_far.binding for name in variables(rest))
        if not is_local or any(atom.predicate is Guard.INNER for atom in rest):
            return
        assumed = {atom.under(so_far.binding) for atom in rest} - {context.trigger}
        verdicts = {atom: decide(atom) for atom in assumed if atom.is_guard}
        if False not in verdicts.values():
            conditions = so_far.conditions | {atom for atom in assumed if not verdicts.get(atom)}
            self.conclude(context, rule.head[0].under(so_far.binding), conditions, so_far.origins)

    def _merge(
        self, context: Context, only: Atom, conditions: Conditions, origins: tuple[str, ...]
    ) -> None:
        """Derive rules that copy the facts about an invented node to any value that must equal it.

        Suppose that one rule invents a mother for x, and another allows x at most one mother. A
        mother of x in the data is then the invented node, and gets its facts. The argument `only`
        is the fact that the invented node is x's only mother.

        This works if the inventing rule's head (`context`) invents just one node, and takes just x
        from its body. Any other case is recorded in `merges_nulls` as unsupported.
        """
        if only.args[:1] != context.trigger.args or any(null(1) in a.args for a in context.head):
            if only.args[0] != only.args[1]:
                self.merges_nulls.append(Rule((), (), origins))
            return
        assert isinstance(only.predicate, Only)
        rival = _rival(context, only.predicate)
        if rival.predicate not in self.rivals:
            self.rivals[rival.predicate] = Rival(context, only.predicate)
            other = {only.args[1]: _OTHER}
            said = {
                atom
                for part in context.parts
                if frozenset() in part.about_frontier.get(_rival(part, only.predicate), ())
                for atom in part.head
            }
            for atom in filterfalse(said.__contains__, context.head):
                self.derive(Rule((rival, only.under(other)), (atom.under(other),), origins))
        self.conclude(context, rival, conditions, origins)

    def _export(
        self, context: Context, fact: Atom, conditions: Conditions, origins: tuple[str, ...]
    ) -> None:
        """Turn a conclusion that mentions no invented node into a rule that can run on the data.

        For example, `context` has what follows from "every Parent has some child", `fact` is
        `Secure(?0)`, and `conditions` has `Royal(?0)`. The new rule says that anyone who gets such
        a child and is Royal is Secure.
        """
        equal = unify(
            (atom.args[0], atom.args[1]) for atom in sorted(conditions) if atom.predicate == _EQUAL
        )
        if equal is None:
            return
        body = (context.trigger, *sorted(atom for atom in conditions if atom.predicate != _EQUAL))
        rule = settled(Rule(body, (fact,), origins).under(equal))
        if rule is not None and rule.head[0] not in rule.body:
            self.derive(rule)
