"""Expands property paths into triple patterns, joins and unions, except for `*`, `+` and `?`."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from automata.regex import Alt, Repeat, Seq, Symbol
from sparql.algebra import BGP, Call, Filter, Path, Pattern, join, union
from sparql.paths import PropertyPath
from sparql.terms import Term, hidden

_numbers = count()


def split_paths(bgp: BGP) -> Pattern:
    """Expand the property paths of `bgp` into triple patterns, joins and unions (section 18.5).

    `p|q` becomes a UNION, and `!p` a triple pattern with a FILTER. Only the paths `*`, `+` and `?`
    remain, which give each pair of ends once.
    """
    repeated = tuple(path for path in bgp.paths if isinstance(path.path, Repeat))
    others = [_written(*path) for path in bgp.paths if not isinstance(path.path, Repeat)]
    return join([replace(bgp, paths=repeated), *others]) if others else bgp


def _written(subject: Term, path: PropertyPath, object: Term) -> Pattern:
    if isinstance(path, Alt):
        return union(_written(subject, part, object) for part in path.parts)
    if isinstance(path, Seq):
        return join(_steps(subject, path.parts, object))
    if not isinstance(path, Symbol):
        return BGP(paths=(Path(subject, path, object),))
    step = path.value
    subject, object = (object, subject) if step.backward else (subject, object)
    if step.excluded is None:
        return BGP(((subject, step.predicate, object),))
    verb = hidden(f"verb{next(_numbers)}")
    return Filter(BGP(((subject, verb, object),)), Call("NOT IN", (verb, *step.excluded)))


def _steps(subject: Term, parts: tuple[PropertyPath, ...], object: Term) -> Iterator[Pattern]:
    stops = [subject, *(hidden(f"via{next(_numbers)}") for _ in parts[1:]), object]
    return (_written(stops[i], part, stops[i + 1]) for i, part in enumerate(parts))
