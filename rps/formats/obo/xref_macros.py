"""Expands an OBO file's `treat-xrefs-as-...` headers, which turn `xref` lines into axioms.

See section 4.4 of "OBO Flat File Format 1.4 Syntax and Semantics".
"""

from collections.abc import Iterator, Sequence

from rps.formats.obo.syntax import Clause, Stanza, escape, split_xref

MACRO = "treat-xrefs-as-"
# How many ids each macro takes: the prefix of the xrefs, and then a relation and a class.
_ARGUMENTS = {
    "equivalent": 1,
    "is_a": 1,
    "has-subclass": 1,
    "relationship": 2,
    "genus-differentia": 3,
    "reverse-genus-differentia": 3,
}


def expand(macro: Clause, stanzas: Sequence[Stanza]) -> list[Stanza]:
    """Return new stanzas with the axioms that a `treat-xrefs-as-...` line makes of `xref` lines.

    `macro` is that line of the header. Raise ValueError if it is malformed.
    """
    name = macro.tag.removeprefix(MACRO)
    if name not in _ARGUMENTS:
        raise ValueError(f"'{MACRO}' should be followed by one of {', '.join(_ARGUMENTS)}")
    macro.words(_ARGUMENTS[name])
    prefix, *rest = macro.value.split()
    defined = {stanza.id for stanza in stanzas if stanza.tagged("intersection_of")}
    kinds = ("Term",) if rest else ("Term", "Typedef")
    added = []
    for stanza, line, xref in _xrefs([s for s in stanzas if s.kind in kinds], prefix):
        is_reversed = name in ("has-subclass", "reverse-genus-differentia")
        subject, other = (xref, stanza.id) if is_reversed else (stanza.id, xref)
        other = escape(other)
        if name.endswith("genus-differentia"):
            if subject in defined:  # an existing definition, or an earlier xref, wins
                continue
            defined.add(subject)
            clauses = [Clause(line, "intersection_of", part) for part in (other, " ".join(rest))]
        else:
            tag = {"equivalent": "equivalent_to", "has-subclass": "is_a"}.get(name, name)
            clauses = [Clause(line, tag, " ".join([*rest, other]))]
        added.append(Stanza(stanza.kind, subject, clauses))
    return added


def _xrefs(stanzas: Sequence[Stanza], prefix: str) -> Iterator[tuple[Stanza, int, str]]:
    """Yield the stanza, the line and the id of each cross-reference that has this prefix."""
    for stanza in stanzas:
        for clause in stanza.tagged("xref"):
            if clause.value.startswith(f"{prefix}:"):
                yield stanza, clause.line, split_xref(clause.value)[0]
