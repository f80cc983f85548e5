"""Enforces the limit on the number of rules.

A file's rules are counted before the file is parsed, since parsing costs more than counting.
"""

import re
from collections.abc import Iterator
from itertools import islice

from rps.errors import InputError

MAX_RULES = 1_000_000

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
# In each pattern, the group matches once for each rule, and the rest skips text with no rule.
_RULES = re.compile(
    rf"""(?x) {_STRING} | <(?!-)[^<>\s]*+> | \[[^\]\n]*+\] | %.*
    | (?: ! | \? (?: \s*+ \( [^()]*+ \) )? ) \s*+ :-  # a constraint or a query
    | ( :- (?! \s*+ \. ) | -> )"""
)
_MAPPINGS = re.compile(
    rf"""(?xi) (?= ["'<\#ci] ) (?:  # a test of the first character saves time
      \"\"\"(?s:.*?)\"\"\" | '''(?s:.*?)''' | {_STRING} | '(?:[^'\\\n]|\\.)*+'
    | <[^<>\s]*+> | \#.*
    | (?<! [\w:?$@-] ) ( construct | insert ) (?= [\s{{\#] ) )"""
)


def check_rule_count(count: int, source: object) -> None:
    """Raise InputError, naming `source`, if `count` rules are more than the limit."""
    if count > MAX_RULES:
        raise InputError(
            f"{source}: the system has more than {MAX_RULES:,} rules; leave some files out"
        )


def count_rules(text: str) -> int:
    """Count the rules in a DLGP or ChaseBench text, stopping at `MAX_RULES` + 1.

    >>> count_rules('q(X) :- p(X, ":-"). ! :- q(X). p(a, b). % r(X) :- q(X).')
    1
    """
    return _count(_RULES.finditer(text))


def count_mappings(text: str) -> int:
    """Count the CONSTRUCT and INSERT queries in a text, stopping at `MAX_RULES` + 1.

    >>> count_mappings("CONSTRUCT { ?s :insert ?o } WHERE { ?s <a:construct> ?o } # INSERT {}")
    1
    """
    return _count(_MAPPINGS.finditer(text))


def _count(matches: Iterator[re.Match[str]]) -> int:
    return sum(islice((1 for match in matches if match[1]), MAX_RULES + 1))
