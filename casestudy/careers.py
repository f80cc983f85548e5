"""Models a person's career, and writes it as triples in the LinkedIn and L4All vocabularies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote

from pyoxigraph import Literal

LI = "http://example.org/linkedin/ontology#"
L4 = "http://example.org/l4all/ontology#"
TIME = "http://www.w3.org/2006/time#"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
SAME_AS = "<http://www.w3.org/2002/07/owl#sameAs>"

_OCCUPATIONS = {
    "Software_Professional": r"software|develop|programm|database|system",
    "Research_Professional": r"research|scien",
    "Teaching_Professional": r"teach|lectur|tutor",
    "Administrative_Occupation": r"admin|clerk|account|reception",
    "Sales_Occupation": r"sales|retail",
}

Triple = tuple[str, str, str]  # terms as N-Triples writes them


@dataclass(frozen=True)
class Item:
    kind: str  # Degree, EducationItem, CertificationItem, ExperienceItem or OtherItem
    title: str
    organisation: str = ""
    field: str = ""
    start: str = ""  # as in 2016-09-01
    end: str = ""  # the same as the start, for an item with one date


@dataclass(frozen=True)
class Career:
    key: str  # says nothing about the person
    items: tuple[Item, ...]
    skills: tuple[str, ...] = ()
    subtitle: str = ""
    summary: str = ""

    def member(self, item: int | None = None) -> str:
        return f"<http://example.org/linkedin/{self.key}{'' if item is None else f'/item{item}'}>"

    def learner(self, episode: int | None = None) -> str:
        part = "" if episode is None else f"/episode{episode}"
        return f"<http://example.org/l4all/{self.key[::-1]}{part}>"


def as_profile(career: Career) -> Iterator[Triple]:
    """Yield a career's triples in the LinkedIn vocabulary.

    CV items and roles have IRIs, so that mappings carry them over to other peers. Time intervals
    are blank nodes, which mappings do not carry over.
    """
    member = career.member()
    yield member, TYPE, f"<{LI}Member>"
    yield from _texts(
        member, {f"<{LI}memberSubtitle>": career.subtitle, f"<{LI}summary>": career.summary}
    )
    for skill in career.skills:
        yield member, f"<{LI}hasSkill>", _named("linkedin/skill", skill)
    for number, item in enumerate(career.items):
        node = career.member(number)
        yield member, f"<{LI}hasCVItem>", node
        yield node, TYPE, f"<{LI}{item.kind}>"
        yield from _texts(node, {LABEL: item.title, f"<{LI}atOrganisation>": item.organisation})
        if item.kind == "ExperienceItem":
            yield node, f"<{LI}withRole>", (role := f"{node[:-1]}/role>")
            yield from ((role, TYPE, kind) for kind in (f"<{LI}Role>", *_occupation(item.title)))
        elif item.field:
            yield node, f"<{LI}inField>", (field := f"{node[:-1]}/field>")
            yield field, TYPE, f"<{LI}FieldOfStudy>"
            yield from _texts(field, {LABEL: item.field})
        if item.start and item.start == item.end:
            yield node, f"<{LI}atTime>", _date(item.start)
        elif item.start:
            yield node, f"<{LI}atTime>", (interval := f"_:t{career.key}x{number}")
            yield interval, TYPE, f"<{TIME}Interval>"
            yield interval, f"<{TIME}hasBeginning>", _date(item.start)
            if item.end:
                yield interval, f"<{TIME}hasEnd>", _date(item.end)


def as_timeline(career: Career) -> Iterator[Triple]:
    yield career.learner(), TYPE, f"<{L4}Learner>"
    for number, item in enumerate(career.items):
        node = career.learner(number)
        kind = {"Degree": "University_", "ExperienceItem": "Occupational_", "OtherItem": ""}.get(
            item.kind
        )
        yield career.learner(), f"<{L4}learnerEpisode>", node
        yield node, TYPE, f"<{L4}{'Educational_' if kind is None else kind}Episode>"
        yield from (
            (node, f"<{L4}ep{n}>", _date(day))
            for n, day in (("Start", item.start), ("End", item.end))
            if day
        )
        if number:
            yield career.learner(number - 1), f"<{L4}next>", node
        if item.kind == "ExperienceItem":
            yield node, f"<{L4}job>", (job := f"{node[:-1]}/job>")
            yield job, TYPE, next(_occupation(item.title), f"<{L4}Occupation>")
            yield job, f"<{L4}sector>", _named("l4all/sector", item.organisation.partition(" ")[0])
        elif item.field:
            yield node, f"<{L4}qualif>", (subject := f"{node[:-1]}/qualification>")
            yield subject, TYPE, f"<{L4}Subject>"
            yield subject, f"<{L4}level>", _named("l4all/level", item.title)


def _occupation(title: str) -> Iterator[str]:
    found = next(
        (name for name, words in _OCCUPATIONS.items() if re.search(words, title.lower())), None
    )
    return iter([f"<{L4}{found}>"] if found else [])


def _texts(subject: str, values: dict[str, str]) -> Iterator[Triple]:
    return ((subject, predicate, str(Literal(text))) for predicate, text in values.items() if text)


def _named(folder: str, name: str) -> str:
    return f"<http://example.org/{folder}/{quote(name.replace(' ', '_'), safe='')}>"


def _date(day: str) -> str:
    return f'"{day}"^^<http://www.w3.org/2001/XMLSchema#date>'
