"""The demo: one question in two vocabularies, a cycle of mappings, and three kinds of peer."""

from pathlib import Path

import rdflib

import rps
from casestudy.careers import L4, LI
from casestudy.courses import courses
from casestudy.generator import generate

VOCABULARIES = {"l4all": "L4All", "linkedin": "LinkedIn"}


def demo(folder: Path) -> None:
    with rps.System.load(generate(folder)) as system:
        print(
            "56 LinkedIn profiles, 22 L4All timelines and 36 sameAs links, all synthetic, under 22"
            " mappings."
        )
        print(f"Materialised: {system.materialize(folder / 'integrated.nt')}.\n")
        print("Who has worked as a science and technology professional?\n")
        print(f"  {'vocabulary':<12}{'own data':>10}{'integrated':>12}")
        answers = []
        for name, title in VOCABULARIES.items():
            question = folder / f"learners-{name}.rq"
            with rps.System(
                [folder / f"{name}.nt"], ontologies=[folder / f"{name}-vocabulary.ttl"]
            ) as alone:
                before = len(alone.query(question))
            answers.append(sorted(system.query(question, canonical=True).cells()))
            print(f"  {title:<12}{before:>10}{len(answers[-1]):>12}")
        print(
            f"\nThe two vocabularies give {'the same' if answers[0] == answers[1] else 'different'}"
            " people.\n"
        )
    _cycle(folder)
    courses(folder)


def _cycle(folder: Path) -> None:
    """Run and print the cycle of mappings in figure 3.7 of Dimartino's thesis."""
    graph = rdflib.Graph()
    graph.bind("l4", L4)
    graph.bind("li", LI)
    graph.bind("", "http://example.org/")
    graph.add(
        (
            rdflib.URIRef("http://example.org/episode"),
            rdflib.URIRef(f"{L4}epStart"),
            rdflib.Literal("2007"),
        )
    )
    with rps.System([graph], mappings=[folder / "mappings.rq"]) as system:
        system.materialize(graph)
    print(
        "The mappings between epStart and atTime form a cycle. From one epStart triple, the chase"
        " ends with:\n"
    )
    for triple in sorted(graph):
        terms = (
            "_:interval" if isinstance(t, rdflib.BNode) else t.n3(graph.namespace_manager)
            for t in triple
        )
        print(" ", *terms, ".")
    print(
        "\nThe interval is no IRI or literal, so it crosses no mapping. In first-order logic it"
        " would, without end."
    )
