"""Turns a SHACL rule's query, which runs once per focus node, into one query for all focus nodes.

`$this` has its value everywhere in such a query, subqueries included (SHACL, appendix A). So each
part that reads `$this` is rewritten to bind `$this`, and GROUP BY, DISTINCT and LIMIT apply to each
focus node separately.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from rps.formats.shapes import THIS
from sparql.algebra import (
    Distinct,
    Exists,
    Extend,
    Filter,
    Group,
    Join,
    LeftJoin,
    Minus,
    Pattern,
    Project,
    Query,
    Reduced,
    Service,
    Slice,
    Unary,
    Union,
    Values,
    join,
    modifiers,
    union,
)
from sparql.passes.rename_apart import rename_apart, renamed
from sparql.terms import Term
from sparql.trees import (
    expressions,
    is_volatile,
    map_children,
    map_exists,
    mentioned,
    own_terms,
    walk,
)


def prebound(query: Query, focus: Callable[[], Pattern], variable: Callable[[], Term]) -> Query:
    """Turn a SHACL rule's CONSTRUCT, meant to run once per value of `$this`, into a single query.

    `focus` returns a pattern that binds `$this` to those values (the focus nodes), and `variable`
    returns a new variable.
    """
    binder, top = _Binder(focus, variable), modifiers(query.pattern)
    where = binder.for_focus_nodes(query.pattern if top.slice else top.rest)
    return replace(query, pattern=rename_apart(Project(where, query.pattern.variables)))


@dataclass(frozen=True)
class _Binder:
    """A rewriter that makes a SHACL rule's pattern bind `$this`, the focus node, by itself."""

    focus: Callable[[], Pattern]
    variable: Callable[[], Term]

    def for_focus_nodes(self, node: Pattern) -> Pattern:
        """Rewrite `node` to give its solutions for all focus nodes, each bound to `$this`."""
        if isinstance(node, Filter):  # a FILTER stays at the top, where mappings look for it
            return map_exists(replace(node, pattern=self.for_focus_nodes(node.pattern)), self._test)
        return join([self.focus(), self._operand(node)])

    def _binding_this(self, node: Pattern) -> Pattern:
        """Rewrite a pattern of a SHACL rule so that every solution binds `$this`.

        `$this` may still be bound to nodes that are not focus nodes; `for_focus_nodes` removes
        those solutions. The pattern for the focus nodes is joined in only where nothing else binds
        `$this`. Inside a negation or an aggregate, that join makes the rule wait until all focus
        nodes are derived.
        """
        binds_it = isinstance(node, Extend) and node.variable == THIS
        if binds_it or not _varies(node) or not isinstance(node, Unary | Join | Union):
            return node if THIS in node.certain else join([self.focus(), node])
        if isinstance(node, Join):
            return join(map(self._operand, node.parts))
        if isinstance(node, Union):
            return union(map(self._binding_this, node.parts))
        node = map_exists(replace(node, pattern=self._binding_this(node.pattern)), self._test)
        match node:
            case LeftJoin() | Minus():
                return replace(node, right=self._operand(node.right))
            case Project():
                return replace(node, header=_with_this(node.header))
            case Slice():
                return replace(node, per=(THIS,))
            case Group():
                grouped = replace(node, keys=_with_this(node.keys))
                return grouped if node.keys else union([grouped, self._empty_groups(node)])
        return node

    def _operand(self, node: Pattern) -> Pattern:
        """Return one operand of a join, rewritten to bind `$this` if its solutions depend on it.

        `$this` is a SHACL rule's focus node.
        """
        return self._binding_this(node) if _varies(node) else node

    def _test(self, node: Pattern) -> Pattern:
        """Rewrite the pattern inside an EXISTS so that subqueries that use `$this` bind it.

        `$this` is a SHACL rule's focus node. Outside subqueries the pattern needs no change, as it
        gets `$this` from the solution that is being tested.
        """
        if isinstance(node, Slice | Distinct | Reduced | Project):
            return self._operand(node)
        return map_children(node, self._test)

    def _empty_groups(self, group: Group) -> Pattern:
        """Return a pattern for the aggregates' values over no rows, such as COUNT = 0.

        `group` has aggregates but no GROUP BY, so it must give a row even if nothing matches. The
        result supplies that row for each focus node that has no match.
        """
        names = {name: self.variable() for name in sorted(mentioned(group.pattern) - {THIS})}
        unmatched = Filter(self.focus(), Exists(renamed(group.pattern, names), negated=True))
        return join([unmatched, replace(group, pattern=Values((), ()))])


def _varies(pattern: Pattern) -> bool:
    """Return whether the pattern's solutions may depend on the value of `$this`."""
    return any(
        THIS in own_terms(node)
        or any(map(is_volatile, expressions(node)))
        or (isinstance(node, Service) and _varies(node.body))
        for node in walk(pattern)
    )


def _with_this(names: tuple[Term, ...]) -> tuple[Term, ...]:
    return names if THIS in names else (*names, THIS)
