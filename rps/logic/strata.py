"""Orders the `View`s, the SPARQL patterns that rules read, for evaluation.

A view with a negation, an OPTIONAL or an aggregate can lose solutions when its input grows. So it
must wait until that input is complete, which is impossible if the input depends on the view. This
is *stratification* (Apt, Blair and Walker, 1988).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from automata.graphs import components, reachable
from rps.errors import InputError
from rps.logic.relevance import ANY_CLASS, goal_for, sources_of
from rps.logic.rules import ANY_TRIPLE, LINK, Atom, Relation, Rule
from rps.logic.views import View, views_in

TRANSFORM = "run it as a transform (--transform), which reads the stored data once"
# Stands for all the triples that a variable predicate in a body reads. `ANY_TRIPLE` here stands
# only for the triples that a variable predicate in a head derives.
_ALL_TRIPLES: Relation = "*read", 3


@dataclass(frozen=True)
class Strata:
    """The order in which to evaluate the SPARQL patterns (`View`s) in the rules' bodies.

    `levels` gives each pattern a number. A pattern is evaluated only after all those with lower
    numbers have stopped adding facts.
    """

    levels: dict[View, int] = field(default_factory=dict)
    # Views that compute terms which may be fed back to them, through sameAs or a variable class.
    doubtful: frozenset[View] = frozenset()


def stratify(rules: Sequence[Rule]) -> Strata:
    """Order the rules' SPARQL patterns (`View`s) so that a negation waits for the facts it tests.

    Raise InputError if a pattern's results feed back into its own negation. Also raise it if a
    pattern computes new terms, as BIND can, from its own results.

    Feedback through owl:sameAs is allowed, although a new link can change what any rule matches.
    The patterns that can lead to such links run first, and evaluation later checks that no new link
    has invalidated an earlier result.
    """
    if not views_in(rules):
        return Strata()
    graph = Dependencies(rules)
    for _, problem in graph.refusals():
        raise InputError(problem)
    depths = graph.depths()
    linking = reachable([LINK], graph.edges)
    ranks = {
        view: (depths[view] > 0 and view.atom.relation not in linking, depths[view])
        for view in graph.views
    }
    order = sorted({(False, 0), *ranks.values()})
    doubtful = (
        view
        for view in graph.views
        if view.definition.computes and (view.atom.relation in linking or graph.is_cyclic(view))
    )
    return Strata({view: order.index(rank) for view, rank in ranks.items()}, frozenset(doubtful))


class Dependencies:
    """A graph with an edge from each relation to the relations that it is derived from."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.views = views_in(rules)
        self.edges: dict[Relation, list[Relation]] = {}
        self._origins: dict[tuple[Relation, Relation], tuple[str, ...]] = {}
        for rule in rules:
            for written in (atom.relation for atom in rule.head):
                for read in map(_read_by, rule.atoms):
                    self.edges.setdefault(written, []).append(read)
                    self._origins.setdefault((written, read), rule.origins)
        written_relations = list(self.edges)
        for read in {LINK, *(read for _, read in self._origins)}:
            sources = sources_of(ANY_TRIPLE if read == _ALL_TRIPLES else read, written_relations)
            others = [other for other in sources if other not in (read, ANY_CLASS)]
            self.edges.setdefault(read, []).extend(others)
        for view in self.views:
            self.edges[view.atom.relation] = [leaf.relation for leaf in view.leaves]
        self._groups = components(self.edges)
        self._group = {name: i for i, members in enumerate(self._groups) for name in members}

    def is_cyclic(self, view: View) -> bool:
        """Return whether the SPARQL pattern `view` depends, through rules, on its own results."""
        return len(self._groups[self._group[view.atom.relation]]) > 1

    def refusals(self) -> Iterator[tuple[View, str]]:
        """Yield (pattern, error message) for each SPARQL pattern with forbidden recursion.

        Recursion is forbidden if rules feed the pattern's results back into its own negation,
        OPTIONAL or aggregate. For a pattern that computes new terms, as BIND can, any feedback is
        forbidden, since it might never end.
        """
        sure = {name: reads for name, reads in self.edges.items() if name != ANY_CLASS}
        for view in filter(self.is_cyclic, self.views):
            own, definition = view.atom.relation, view.definition
            negated = [leaf.relation for leaf in sorted(definition.negated)]
            if own in (parents := reachable(negated, self.edges)):
                cause = "a negation, an OPTIONAL or an aggregate reads what follows from it"
            elif definition.computes and own in (parents := reachable(sure[own], sure)):
                cause = "it computes a term from what follows from it, which need never end"
            else:
                continue
            steps, last = list[str](), own
            while (reader := parents[last]) is not None:
                steps += self._origins.get((reader, last), ())
                last = reader
            cycle = [*dict.fromkeys([definition.origin, *steps]), definition.origin]
            lines = "\n  feeds ".join(cycle)
            advice = f"Break the cycle, or {TRANSFORM}"
            yield view, f"{definition.origin}: {cause}. The cycle:\n  {lines}\n{advice}"

    def depths(self) -> dict[View, int]:
        """Return how many layers of negation each SPARQL pattern (`View`) depends on.

        A view with no negation in or below it has depth 0, and a view that negates its results has
        depth 1. With several chains of dependencies, the deepest counts.
        """
        negated = {
            (view.atom.relation, leaf.relation)
            for view in self.views
            for leaf in view.definition.negated
        }
        depths: list[int] = []
        for number, members in enumerate(self._groups):
            steps = ((name, read) for name in members for read in self.edges.get(name, ()))
            below = (
                depths[self._group[read]] + ((name, read) in negated)
                for name, read in steps
                if self._group[read] != number
            )
            depths.append(max(below, default=0))
        return {view: depths[self._group[view.atom.relation]] for view in self.views}


def _read_by(atom: Atom) -> Relation:
    return _ALL_TRIPLES if goal_for(atom) == ANY_TRIPLE else goal_for(atom)
