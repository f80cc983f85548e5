"""What alignments of every format come down to."""

from rps.logic.rules import Atom, Rule, Theory, triple_atom
from sparql.terms import SAME_AS, TYPE, Term

EQUIVALENT, NARROWER, BROADER = "=", "<", ">"  # the first entity against the second


def directions(relation: str) -> list[bool]:
    """For each inclusion that the relation states, whether it runs from first to second."""
    return {EQUIVALENT: [True, False], NARROWER: [True], BROADER: [False]}[relation]


def add_simple(
    first: Term, relation: str, second: Term, kind: str | None, origin: str, theory: Theory
) -> None:
    """A correspondence between two IRIs. Like an axiom, it holds of blank nodes and nulls too.

    `kind` is class, property or instance, or None if the file does not say.

    Then it is taken for classes and for properties, since the reading that does not apply matches
    nothing. Whether it joins instances is decided later, from how the peers use the two IRIs.
    """
    if kind == "instance" and relation != EQUIVALENT:
        theory.skipped.append(f"{origin}: one instance cannot include another")
    elif kind == "instance":
        theory.facts.append((origin, Atom(SAME_AS, (first, second))))
    for forward in directions(relation):
        source, target = (first, second) if forward else (second, first)
        if kind in ("class", None):
            body, head = (triple_atom("?x", TYPE, name) for name in (source, target))
            theory.rules.append(Rule((body,), (head,), (origin,), mapping=True))
        if kind in ("property", None):
            body, head = (triple_atom("?x", name, "?y") for name in (source, target))
            theory.rules.append(Rule((body,), (head,), (origin,), mapping=True))
    if kind is None and relation == EQUIVALENT:
        theory.untyped.append((origin, Atom(SAME_AS, (first, second))))


def confident(text: str, threshold: float, origin: str, theory: Theory) -> bool:
    """Whether a confidence, which may be missing, reaches the threshold.

    Raises ValueError if it is no number.
    """
    try:
        value = float(text.replace(",", ".")) if text else 1.0
    except ValueError:
        value = float("nan")
    if not 0 <= value <= 1:
        raise ValueError(f"the confidence '{text}' is not a number from 0 to 1")
    if value < threshold or not value:
        theory.skipped.append(
            f"{origin}: its confidence {value:g} is "
            + (f"below {threshold:g}" if value else "none")
        )
    return value >= threshold and value > 0
