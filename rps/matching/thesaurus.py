"""Learns from two vocabularies which words are informative, and which words mean the same.

A rare word weighs more than a common word. Where two names of one thing differ in one word, those
two words are taken to be equivalent. Where one name only adds a word, that word is taken to say
little: it is *idle*.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, combinations, product
from math import log

from rps.matching.words import Name, same_stem, same_word

_SEEN = 3  # how often a word must be dropped, or swapped in `learn`, before that counts
_RARE = 0.03  # the share of its uses in which a word must be swapped to get an equivalent
_OFTEN = 0.1  # the share of its uses in which a word must be dropped to be idle
# The share of its weight that a word keeps when only one of two names has it: _IDLE for an idle
# word, and _GIVEN for a word that the other term's place in the hierarchy implies.
_IDLE, _GIVEN = 0.4, 0.3
_FEW = 5  # this many names that differ in only one word are a series, not synonyms


class Thesaurus:
    """Word weights and synonyms, learnt from two peers' labels and used to compare those labels.

    `things` has one entry per class, property or individual, with all its labels, each a tuple of
    words. Two terms that are known to be the same share one entry.
    """

    def __init__(self, things: Sequence[Iterable[Name]]) -> None:
        uses, swaps, drops = Counter[str](), Counter[frozenset[str]](), Counter[str]()
        for names in things:
            bags = set(map(frozenset, names))
            uses.update(frozenset().union(*bags))
            differences = {(a ^ b, len(a) == len(b)) for a, b in combinations(bags, 2)}
            swaps.update(own for own, is_swap in differences if is_swap and len(own) == 2)
            drops.update(min(own) for own, _ in differences if len(own) == 1)
        self._weights = {word: log(1 + len(things) / count) for word, count in uses.items()}
        self._idle = {word for word, n in drops.items() if n >= max(_SEEN, _OFTEN * uses[word])}
        self.equivalents: dict[str, set[str]] = {}
        for (a, b), count in swaps.items():
            if count >= _RARE * min(uses[a], uses[b]):
                self._equate(a, b)

    def learn(self, ours: Iterable[Name], theirs: Iterable[Name]) -> None:
        """Learn synonyms from the names that are still unmatched between two peers.

        Two words become synonyms if several pairs of names differ only in them. "Accepted paper"
        beside "accepted contribution" proves nothing. If the same happens after "rejected" and
        "submitted", then "paper" and "contribution" are taken to mean the same.
        """
        here, there = _by_rest(ours), _by_rest(theirs)
        uses = [Counter(chain(*side.values())) for side in (here, there)]
        fits = (rest for rest in here.keys() & there.keys() if len(here[rest] | there[rest]) < _FEW)
        swaps = Counter(pair for rest in fits for pair in product(here[rest], there[rest]))
        for (a, b), count in swaps.items():
            if count >= max(_SEEN, 2 * _OFTEN * min(uses[0][a], uses[1][b])):
                self._equate(a, b)

    def _equate(self, one: str, other: str) -> None:
        if not (one.isdigit() or other.isdigit()):
            self.equivalents.setdefault(one, set()).add(other)
            self.equivalents.setdefault(other, set()).add(one)

    def weight(self, word: str) -> float:
        """Return how informative the word is: the fewer terms use it, the higher its weight."""
        return self._weights[word]

    def likeness(self, one: str, other: str) -> float:
        """Return 0.9 for equivalent or nearly equal words, 0.8 for a shared stem, or else 0."""
        if other in self.equivalents.get(one, ()):
            return 0.9
        return 0.9 if same_word(one, other) else 0.8 if same_stem(one, other) else 0

    def overlap(self, one: Name, other: Name, given: tuple[set[str], set[str]]) -> float:
        """Return the similarity of two names, from 0 to 1: the weighted share of words in common.

        Similar words count as partly shared. Names that differ in a number or a single letter, such
        as "type 1" and "type 2", score 0.

        `given` has a set of words for each name, which its position in the hierarchy makes obvious.
        Omitting these words costs less. For example, the class "Accepted" below "Paper" loses
        little against "Accepted paper".
        """
        ours, theirs = set(one) - set(other), set(other) - set(one)
        shared = whole = sum(map(self.weight, set(one) - ours))
        pairs = ((self.likeness(a, b), a, b) for a in ours for b in theirs)
        for likeness, a, b in sorted(pairs, reverse=True):
            if likeness and a in ours and b in theirs:
                ours.remove(a)
                theirs.remove(b)
                weight = (self.weight(a) + self.weight(b)) / 2
                shared, whole = shared + likeness * weight, whole + weight
        if not shared or (any(map(_is_mark, ours)) and any(map(_is_mark, theirs))):
            return 0
        for extra, said in ((ours, given[1]), (theirs, given[0])):
            for word in extra:
                share = _IDLE if word in self._idle else 1
                whole += self.weight(word) * share * (_GIVEN if word in said else 1)
        return shared / whole


def _is_mark(word: str) -> bool:
    """Return whether the word is a number or a single letter, as in "type 2" or "vitamin A"."""
    return word.isdigit() or len(word) == 1


def _by_rest(names: Iterable[Name]) -> dict[frozenset[str], set[str]]:
    """Index the names by their words with one left out, to find names that differ in one word.

    "Accepted paper" gives `{accepted}: {paper}` and `{paper}: {accepted}`.
    """
    found: dict[frozenset[str], set[str]] = {}
    for bag in map(frozenset, names):
        for word in bag if len(bag) > 1 else ():
            found.setdefault(bag - {word}, set()).add(word)
    return found
