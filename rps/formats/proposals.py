"""Writes proposed mappings as SSSOM, for review in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from itertools import count

from rps.formats.sssom import BUILT_IN
from sparql.terms import Term, local_name

_COLUMNS = (
    *("subject_id", "subject_label", "predicate_id", "object_id", "object_label"),
    *("mapping_justification", "confidence", "comment"),
)
# Text that a spreadsheet would take for a formula, a number, a date or a truth value.
_NO_TEXT = re.compile(
    r"""(?ix) [=+@'"-].* | [($€£.]?\d[\d\s.,:/%e+)-]*(?:[ap]m)? | true | false
    | \d*[ -]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}(?:[ -]?\d+)
    """
)
# Words of a namespace that make a poor prefix: too general, or not read as text by YAML.
_IDLE = re.compile(
    r"(?i)https?|urn|www|example|org|com|net|owl|rdf|ttl|ns|ontology|vocab|terms|id|resource|v\d*"
    r"|y|n|yes|no|on|off|true|false|null"
)


@dataclass(frozen=True)
class Proposal:
    """A match between two IRIs that `rps align` proposes, written as one row of an SSSOM table."""

    subject: Term
    predicate: Term
    object: Term
    confidence: float
    justification: str  # a term of the Semantic Mapping Vocabulary
    comment: str
    subject_label: str = ""
    object_label: str = ""


def write_sssom(proposals: Iterable[Proposal], known: Mapping[str, str]) -> str:
    """Return the proposals as a tab-separated SSSOM table, with its metadata block.

    `known` maps prefixes to namespaces. A prefix is made up for any other namespace.
    """
    given = {**known, **BUILT_IN}.items()
    prefixes = {iri: name for name, iri in given if re.fullmatch(r"[A-Za-z]\w*", name)}
    used = {"semapv": BUILT_IN["semapv"]}

    def curie(term: Term) -> str:
        local = local_name(term) if term[-2] not in "/#" else ""
        namespace = term[1 : len(term) - 1 - len(local)]
        if namespace not in prefixes:
            prefixes[namespace] = _prefix_for(namespace, set(prefixes.values()))
        used[prefixes[namespace]] = namespace
        return f"{prefixes[namespace]}:{local}"

    writer = csv.writer(out := io.StringIO(), delimiter="\t", lineterminator="\n")
    writer.writerow(_COLUMNS)
    for row in proposals:
        subject = curie(row.subject), _text(row.subject_label)
        object = curie(row.object), _text(row.object_label)
        why = f"semapv:{row.justification}", f"{row.confidence:.2f}", _text(row.comment)
        writer.writerow([*subject, curie(row.predicate), *object, *why])
    table = out.getvalue()
    lines = [
        "curie_map:",
        *(f'  {name}: "{used[name]}"' for name in sorted(used)),
        "license: https://w3id.org/sssom/license/unspecified",
        f"mapping_set_id: https://w3id.org/sssom/mappings/{sha256(table.encode()).hexdigest()[:32]}",
        "mapping_tool: rps align",
    ]
    return "".join(f"# {line}\n" for line in lines) + table


def _text(label: str) -> str:
    """Return a label as one printable line, with a leading ' if a spreadsheet would convert it.

    >>> [_text(label) for label in ("=1+1", "007", "SEPT2", "2 heads", "May")]
    ["'=1+1", "'007", "'SEPT2", '2 heads', 'May']
    """
    label = "".join(filter(str.isprintable, " ".join(label.split())))
    return "'" * bool(_NO_TEXT.fullmatch(label)) + label


def _prefix_for(namespace: str, taken: set[str]) -> str:
    """Return a prefix that is not yet taken, made from the namespace's last meaningful word.

    >>> _prefix_for("http://example.org/films/1.0/ontology#", {"films"})
    'films2'
    """
    said = [w for w in re.findall(r"[A-Za-z][A-Za-z0-9]*", namespace) if not _IDLE.fullmatch(w)]
    stem = said[-1] if said else "ns"
    return next(name for i in count(1) if (name := f"{stem}{i if i > 1 else ''}") not in taken)
