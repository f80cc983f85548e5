"""Converts an OBO file to OWL triples, skipping the lines that it cannot read.

Malformed annotations do not affect answers about classes, so they share a single note. Each axiom
that is left out gets a warning.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path

from rps.formats import owl_files
from rps.formats.obo import xref_macros
from rps.formats.obo.annotations import Annotations, label_vocabulary
from rps.formats.obo.axioms import AXIOM_TAGS, DEFINITIONS, Axioms
from rps.formats.obo.names import OBO, OBO_IN_OWL, Names, names_of
from rps.formats.obo.owl_graph import OwlGraph
from rps.formats.obo.syntax import Clause, Stanza, parse, unescape
from rps.formats.owl_syntax import owl
from sparql.terms import STANDARD_PREFIXES, TYPE, Term

PREFIXES = {"obo": OBO, "oboInOwl": OBO_IN_OWL, "dc": "http://purl.org/dc/elements/1.1/"}
_KINDS = {"Term": "Class", "Typedef": "ObjectProperty", "Instance": "NamedIndividual"}
_ALL_AXIOM_TAGS = sorted({"owl-axioms"}.union(*AXIOM_TAGS.values()))


def convert(content: Path, path: Path, base: str) -> owl_files.Converted:
    """Convert an OBO ontology to OWL triples, with messages about the lines that were left out.

    The text is read from the UTF-8 file `content`. `path` is the file name to show in messages.
    """
    text, notes = _decoded(content.read_bytes(), path)
    header, stanzas = parse(text, str(path))
    names = names_of(header, stanzas)
    translation = _Translation(names)
    translation.add_stanzas(_with_defaults(stanzas, header, names))
    translation.add_header(header, stanzas)
    label_vocabulary(translation.graph)
    translation.add_owl_axioms([clause for clause in header if clause.tag == "owl-axioms"], base)
    if skipped := sorted(translation.skipped):
        line, cause = skipped[0]
        notes.append(
            f"{path}:{line}: this annotation is left out, because {cause}"
            + f"; so are {len(skipped) - 1} more" * (len(skipped) > 1)
        )
    prefixes = {**STANDARD_PREFIXES, **PREFIXES, **names.idspaces}
    return owl_files.Converted(translation.graph.triples, prefixes, translation.losses, notes)


class _Translation:
    """The triples of one OBO file, and a record of the lines that were left out."""

    def __init__(self, names: Names) -> None:
        self.graph = OwlGraph()
        self.losses: list[str] = []  # a message for each axiom that is left out
        self.skipped: list[tuple[int, str]] = []  # the line and the cause, for annotations
        self._names = names
        self._axioms = Axioms(self.graph, names)
        self._annotations = Annotations(self.graph, names)

    def add_stanzas(self, stanzas: Sequence[Stanza]) -> None:
        """Translate stanzas to triples.

        All the stanzas are declared first, so that an earlier mention cannot give an id another
        type.
        """
        declared = []
        for stanza in stanzas:
            is_metadata = stanza.kind == "Typedef" and stanza.id in self._names.metadata
            kind = "AnnotationProperty" if is_metadata else _KINDS[stanza.kind]
            with self._or_lost(stanza.clauses[0], f"the stanza of {stanza.id}"):
                subject = self.graph.declare(self._names.iri(stanza.id), kind)
                declared.append((stanza, subject, kind))
        for stanza, subject, kind in declared:
            self._add_stanza(stanza, subject, kind)

    def add_header(self, header: Sequence[Clause], stanzas: Sequence[Stanza]) -> None:
        """Translate the header's lines, apart from `owl-axioms`.

        A `treat-xrefs-as-...` line makes axioms from the cross-references in `stanzas`.
        """
        ontology = self.graph.declare(self._names.document(self._names.ontology), "Ontology")
        for clause in header:
            if clause.tag.startswith(xref_macros.MACRO):
                with self._or_lost(clause):
                    self.add_stanzas(xref_macros.expand(clause, stanzas))
            elif clause.tag == "import":
                with self._or_lost(clause):
                    self.graph.state(ontology, owl("imports"), self._imported(clause))
            elif clause.tag in ("subsetdef", "synonymtypedef"):
                with self._or_skipped(clause):
                    self._annotations.add_definition(clause)
            elif clause.tag == "data-version":
                with self._or_skipped(clause):
                    self.graph.state(ontology, owl("versionIRI"), self._version(clause))
            elif clause.tag not in ("ontology", "idspace", "owl-axioms"):
                self._add_annotation(ontology, clause)

    def add_owl_axioms(self, clauses: Sequence[Clause], base: str) -> None:
        """Translate the axioms that the header holds in OWL's functional syntax."""
        if not clauses:
            return
        text = "\n".join(unescape(clause.value) for clause in clauses)
        if not re.match(r"\s*(?:Prefix|Ontology)\s*\(", text):
            declared = (f"Prefix({name}:=<{iri}>)" for name, iri in {"": OBO, **PREFIXES}.items())
            text = f"{' '.join(declared)} Ontology({text}\n)"
        try:
            triples, _ = owl_files.parse(text, owl_files.FUNCTIONAL, base)
        except owl_files.Unreadable as error:
            self.losses.append(
                f"line {clauses[0].line}: the owl-axioms header is left out: {error.cause}"
            )
        else:
            self.graph.triples += [t for t in triples if t[1:] != (TYPE, owl("Ontology"))]

    def _add_stanza(self, stanza: Stanza, subject: Term, kind: str) -> None:
        for clause in stanza.clauses:
            if not self._is_axiom(stanza, clause):
                self._add_annotation(subject, clause)
                continue
            with self._or_lost(clause):
                if stanza.kind == "Typedef":
                    self._axioms.add_of_relation(subject, clause)
                elif stanza.kind == "Instance":
                    self._axioms.add_of_instance(subject, clause)
                elif clause.tag not in DEFINITIONS:
                    self._axioms.add_of_term(subject, clause)
        for tag in DEFINITIONS if stanza.kind == "Term" else ():
            # Part of a definition would mean something else, so one bad clause drops them all.
            if clauses := [clause for clause in stanza.clauses if _meant_tag(clause) == tag]:
                with self._or_lost(clauses[0], f"the {tag} definition of {stanza.id}"):
                    self._axioms.add_definition(subject, _all_tagged(clauses, tag))
        for clause in stanza.tagged("alt_id"):
            with self._or_skipped(clause):
                self._annotations.add_merged(clause.words(1)[0], subject, kind)

    def _is_axiom(self, stanza: Stanza, clause: Clause) -> bool:
        if clause.tag == "relationship" and stanza.kind != "Typedef":
            return next(iter(clause.value.split()), "") not in self._names.metadata
        return clause.tag in AXIOM_TAGS[stanza.kind]

    def _add_annotation(self, subject: Term, clause: Clause) -> None:
        """Add the OBO line `clause` as an annotation of `subject`.

        Warn instead if the line looks like an axiom whose tag is misspelt, or is in the wrong part
        of the file.
        """
        meant = _meant_tag(clause)
        if meant is None or clause.tag == "relationship":
            with self._or_skipped(clause):
                self._annotations.add(subject, clause)
        elif meant == clause.tag:
            self._lose(clause, None, "that tag has no meaning in this part of the file")
        else:
            self._lose(clause, None, f"it should probably start with '{meant}:'")

    def _imported(self, clause: Clause) -> Term:
        (name,) = clause.words(1)
        return self._names.document(name if ":" in name else re.sub(r"\.(?:obo|owl)$", "", name))

    def _version(self, clause: Clause) -> Term:
        name, (version,) = self._names.ontology, clause.words(1)
        return self._names.document(version if ":" in version else f"{name}/{version}/{name}")

    @contextmanager
    def _or_lost(self, clause: Clause, what: str | None = None) -> Iterator[None]:
        """Catch a ValueError in the block, and warn that the clause's axiom is left out."""
        try:
            yield
        except ValueError as error:
            self._lose(clause, what, str(error))

    @contextmanager
    def _or_skipped(self, clause: Clause) -> Iterator[None]:
        """Catch a ValueError in the block, and record that the clause's annotation is left out."""
        try:
            yield
        except ValueError as error:
            self.skipped.append((clause.line, str(error)))

    def _lose(self, clause: Clause, what: str | None, cause: str) -> None:
        written = f"{clause.tag}: {clause.value}".removeprefix(": ")[:100]
        self.losses.append(
            f"line {clause.line}: {what or repr(written)} is left out, because {cause}; mend it"
        )


def _decoded(data: bytes, path: Path) -> tuple[str, list[str]]:
    """Return a file's text, and a note if it has bytes that are not UTF-8."""
    try:
        return data.decode(), []
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        note = f"{path}:{line}: bytes that are not UTF-8, first on this line, are read as U+FFFD"
        return data.decode(errors="replace"), [note]


def _with_defaults(
    stanzas: Sequence[Stanza], header: Sequence[Clause], names: Names
) -> list[Stanza]:
    """Return the OBO stanzas with the clauses added that the file only implies.

    A stanza without a `namespace` gets the header's `default-namespace`. A Typedef whose id is a
    short name for another id (see `names.shorthands`) gets a `shorthand` clause.
    """
    default = [c._replace(tag="namespace") for c in header if c.tag == "default-namespace"][:1]
    completed = []
    for stanza in stanzas:
        implied = [] if stanza.tagged("namespace") else list(default)
        if stanza.kind == "Typedef" and stanza.id in names.shorthands:
            implied.append(stanza.tagged("id")[0]._replace(tag="shorthand"))
        completed.append(Stanza(stanza.kind, stanza.id, [*stanza.clauses, *implied]))
    return completed


def _all_tagged(clauses: Sequence[Clause], tag: str) -> Sequence[Clause]:
    """Check that all the OBO lines `clauses` have the tag `tag`, and return them.

    Raise ValueError for any other tag. The caller also collects lines with similar tags, so a
    different tag is a misspelling.
    """
    if misspelt := [clause for clause in clauses if clause.tag != tag]:
        raise ValueError(f"line {misspelt[0].line} is malformed")
    return clauses


def _meant_tag(clause: Clause) -> str | None:
    """Return the axiom tag, such as `is_a`, that an OBO line has or seems to misspell, or None."""
    return _nearest_axiom_tag(clause.tag or clause.value.split()[0])


@lru_cache(256)
def _nearest_axiom_tag(word: str) -> str | None:
    if word in ("is_anti_symmetric", "disjoint_over"):  # annotations with names like an axiom's
        return None
    spelt = word.lower().replace("is-", "is_")
    return next(iter(get_close_matches(spelt, _ALL_AXIOM_TAGS, 1, cutoff=0.85)), None)
