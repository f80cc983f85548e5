"""Turns recursive property chains into a property path, where that is possible.

For example, if `parent/ancestor` implies `ancestor`, then the path `parent*/ancestor` finds all
ancestors without reasoning. The method is Arden's lemma.

The code treats the chains as a grammar. A *word* is one chain, and a *nonterminal* is a property
that chains define.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

from automata.graphs import components
from automata.regex import Regex, alt, plus, seq, star, symbols
from rps.logic.rules import Atom
from sparql.paths import PropertyPath, Step, inverse
from sparql.terms import Term, is_variable

Word: TypeAlias = tuple[Step | PropertyPath, ...]  # a `Step` is a nonterminal; a path is solved


def chain(atoms: Sequence[Atom], start: Term, end: Term) -> list[Step] | None:
    """Return the steps of the path that the atoms form from `start` to `end`, or else None.

    For example, `p(?x, ?y), q(?z, ?y)` from ?x to ?z gives the steps of `p/^q`. The path must use
    every atom. Every node on it must be a variable, and none may occur twice.
    """
    rest, steps, seen = list(atoms), [], [start]
    while rest:
        leaving = [atom for atom in rest if seen[-1] in atom.args]
        if len(leaving) != 1 or len(leaving[0].args) != 2:
            return None
        rest.remove(atom := leaving[0])
        steps.append(Step(atom.predicate, backward=atom.args[1] == seen[-1]))
        seen.append(atom.args[not steps[-1].backward])
    is_simple = len(set(seen)) == len(seen) and all(map(is_variable, seen))
    return steps if is_simple and seen[-1] == end else None


def language(
    target: str,
    words: Mapping[str, list[list[Step]]],
    base: Callable[[str], PropertyPath],
    other: Callable[[str], PropertyPath],
    watch: Callable[[int], None],
) -> PropertyPath | None:
    """Return a property path that matches all the triples of `target` that property chains imply.

    For example, the chain `parent/ancestor → ancestor` gives `parent*/ancestor`. Return None if no
    path is found.

    `words` maps each property of a mutually recursive group, including `target`, to the chains that
    imply it. For a property p in `words`, `base(p)` is the path for the triples of p that come from
    no chain. For any other p, `other(p)` is the whole path for p. `watch` is called with the size
    of the work, and may raise to stop it.
    """

    def turned(path: PropertyPath, backward: bool) -> PropertyPath:
        return inverse(path) if backward else path

    def spelled(word: list[Step], backward: bool) -> Word:
        steps = (Step(s.predicate, s.backward != backward) for s in word[:: -1 if backward else 1])
        return tuple(
            s if s.predicate in words else turned(other(s.predicate), s.backward) for s in steps
        )

    grammar = {
        Step(name, way): [(turned(base(name), way),), *(spelled(word, way) for word in own)]
        for name, own in words.items()
        for way in (False, True)
    }
    return _solve(grammar, Step(target), watch)


def _solve(
    grammar: dict[Step, list[Word]], target: Step, watch: Callable[[int], None]
) -> PropertyPath | None:
    """Return a property path that matches what the chains in `grammar` imply for `target`.

    `grammar` maps each property to the property chains that imply it. Return None if the recursion
    cannot be turned into a path.

    Equivalent properties are merged, and the rest are eliminated one by one, as in a system of
    equations. For example, if each of `p/p`, `a/p`, `p/b` and `c` implies p, then p becomes
    `(a*/c/b*)+`. This covers left- and right-linear grammars and the regular role hierarchies of
    OWL 2.
    """
    units = {
        name: [word[0] for word in words if len(word) == 1 and isinstance(word[0], Step)]
        for name, words in grammar.items()
    }
    leader: dict[Step | PropertyPath, Step] = {
        name: group[0] for group in components(units) for name in group
    }
    merged: dict[Step, list[Word]] = {}
    for name, words in grammar.items():
        merged.setdefault(leader[name], []).extend(
            tuple(leader.get(part, part) for part in word) for word in words
        )
    for name in sorted(
        _reached(merged, leader[target]),
        key=lambda name: (name == leader[target], (name, name) in merged[name]),
    ):
        solved = _arden(name, list(dict.fromkeys(merged.pop(name))))
        if solved is None:
            return None
        for word in solved:
            check_size([part for part in word if not isinstance(part, Step)], watch)
        if name == leader[target]:
            return _regular(solved)
        for other, words in merged.items():
            merged[other] = [
                new for word in words for new in _substituted(word, name, solved, watch)
            ]
    raise AssertionError("the target is solved last")


def check_size(paths: Iterable[PropertyPath], watch: Callable[[int], None]) -> None:
    """Report the total size of `paths` to the callback `watch`, which raises if it is too large.

    A subpath counts each time it is used, so a path that is small in memory can take very long to
    count. `watch` is therefore also called during the count.
    """
    size = 0
    for size, _ in enumerate((one for path in paths for one in symbols(path)), 1):
        if size % 1000 == 0:
            watch(10 * size)
    watch(10 * size)


def _reached(grammar: dict[Step, list[Word]], start: Step) -> list[Step]:
    """Return `start`, and the properties that its chains in `grammar` use, directly or not."""
    found = [start]
    for name in found:
        found += {
            part: None
            for word in grammar[name]
            for part in word
            if isinstance(part, Step) and part not in found
        }
    return found


def _arden(name: Step, words: list[Word]) -> list[Word] | None:
    """Remove the recursion from `words`, the property chains that imply the property `name`.

    For example, if `a/name` and `b` each imply `name`, the result is the one chain `a*/b` (Arden's
    lemma). Return None if the recursion cannot be removed.
    """
    recursive = [word for word in words if name in word and word not in ((name,), (name, name))]
    before = _regular([word[:-1] for word in recursive if word[-1] == name])
    after = _regular([word[1:] for word in recursive if word[0] == name])
    if (
        before is None
        or after is None
        or any(name not in (word[0], word[-1]) for word in recursive)
    ):
        return None
    solved: list[Word] = [(star(before), *word, star(after)) for word in words if name not in word]
    solved = [tuple(part for part in word if part != seq()) for word in solved]
    if (name, name) not in words:
        return solved
    once = _regular(solved)
    return None if once is None else [(plus(once),)]


def _regular(words: list[Word]) -> PropertyPath | None:
    """Combine sequences of property paths into one path: `[[a, b], [c]]` gives `a/b | c`.

    Return None if a sequence contains a `Step`, which is a placeholder for a path not yet computed.
    """
    choices: list[Regex[Step]] = []
    for word in words:
        parts = [part for part in word if not isinstance(part, Step)]
        if len(parts) < len(word):
            return None
        choices.append(seq(*parts))
    return alt(*choices)


def _substituted(
    word: Word, name: Step, solved: list[Word], watch: Callable[[int], None]
) -> list[Word]:
    """Replace each `name` in `word` by one of the sequences `solved`, in every possible way.

    For example, `a X` with the sequences `b` and `c d` for X gives `a b` and `a c d`.
    """
    results: list[Word] = [()]
    for part in word:
        results = [
            start + more for start in results for more in (solved if part == name else [(part,)])
        ]
        watch(len(results) * len(word) * 100)
    return results
