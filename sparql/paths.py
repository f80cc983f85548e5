"""Property paths: regular expressions over steps along predicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from automata.regex import Alt, Regex, Repeat, Seq, Symbol, substitute
from sparql.terms import TYPE, Term


@dataclass(frozen=True, slots=True)
class Step:
    """One edge. With `excluded` it is a negated property set, and `predicate` is empty."""

    predicate: Term
    backward: bool = False
    excluded: tuple[Term, ...] | None = None


Path: TypeAlias = Regex[Step]


def step(predicate: Term, backward: bool = False) -> Path:
    return Symbol(Step(predicate, backward))


def inverse(path: Path) -> Path:
    return substitute(path, lambda s: Symbol(replace(s, backward=not s.backward)), reverse=True)


def show_path(path: Path, name: Callable[[Term], str], level: int = 0) -> str:
    """SPARQL syntax, with only the brackets that precedence needs."""
    if isinstance(path, Symbol):
        edge = path.value
        text = "a" if edge.predicate == TYPE else name(edge.predicate) if edge.predicate else ""
        if edge.excluded is not None:
            text = f"!({'|'.join(map(name, edge.excluded))})"
        text, own = ("^" + text, 2) if edge.backward else (text, 3)
    elif isinstance(path, Repeat):
        text, own = show_path(path.body, name, 3) + ("?" if not path.many else "*" if path.optional else "+"), 2
    else:
        mark, own = {Alt: ("|", 0), Seq: ("/", 1)}[type(path)]
        text = mark.join(show_path(part, name, own + 1) for part in path.parts)
    return f"({text})" if own < level else text
