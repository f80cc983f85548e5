"""Finds the labels to show beside opaque ids, such as GO_0005634."""

import re
from collections.abc import Collection, Iterable

from sparql.terms import RDFS, Term, Triple, is_iri, is_literal, local_name, split_literal

LABEL = f"<{RDFS}label>"

_OPAQUE = re.compile(r"[A-Za-z_-]*\d+")
_LONGEST = 60


def label_of(name: Term, labels: Iterable[Term]) -> str:
    """Return a label to show for the IRI `name`, chosen from its rdfs:label values `labels`.

    English labels are preferred. Return "" unless the IRI is an opaque id, such as GO_0005634.

    >>> label_of("<a:GO_0005634>", ['"Zellkern"@de', '"nucleus"@en'])
    'nucleus'
    >>> label_of("<a:Nucleus>", ['"nucleus"'])
    ''
    """
    texts = [split_literal(term) for term in labels if is_literal(term)]
    if not (texts and is_iri(name) and _OPAQUE.fullmatch(local_name(name))):
        return ""
    best, _, _ = min(texts, key=lambda own: (not (own[2] or "en").startswith("en"), own[0]))
    text = "".join(filter(str.isprintable, " ".join(best.split())))
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def labels_in(triples: Iterable[Triple], names: Collection[Term]) -> dict[Term, str]:
    """Return a dict from IRIs in `names` to their rdfs:label in `triples`.

    Only IRIs that end in a code, such as GO_0005634, are included. Other IRIs are readable as they
    are.
    """
    found: dict[Term, list[Term]] = {}
    for subject, predicate, object in triples:
        if predicate == LABEL and subject in names:
            found.setdefault(subject, []).append(object)
    return {name: label for name, own in found.items() if (label := label_of(name, own))}


def with_label(text: str, label: str) -> str:
    return f"{text} ({label})" if label else text
