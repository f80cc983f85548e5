"""The film federation of section 3.5.3 in Dimartino's thesis, with synthetic data."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import rps
from casestudy.careers import SAME_AS, TYPE, Triple
from casestudy.endpoints import oxigraph
from casestudy.generator import write_triples


class Vocabulary(NamedTuple):
    film: str
    person: str
    actor: str
    director: str
    year: str


SOURCES = {
    name: Vocabulary(*(f"<http://example.org/{name}/ontology#{word}>" for word in words.split()))
    for name, words in {
        "dbpedia": "Film Person starring director releaseYear",
        "linkedmdb": "film person actor directedBy year",
        "factforge": "Movie Human cast filmmaker released",
    }.items()
}
QUESTIONS = {  # each is asked in the vocabulary of the source that it is put to
    "films": "SELECT ?f {{ ?f a {film} }}",
    "people": "SELECT ?p {{ ?p a {person} }}",
    "cast": "SELECT ?f ?p {{ ?f {actor} ?p }}",
    "films of 2001": "SELECT ?f ?d {{ ?f {year} 2001 ; {director} ?d }}",
    "directors who act": "SELECT ?d {{ ?f {director} ?d . ?g {actor} ?d }}",
    "worked together": "SELECT ?d ?p {{ ?f {year} 2001 ; {director} ?d ; {actor} ?p }}",
}


def films(folder: Path, plot: Path) -> None:
    """Print and plot each question's answers and time, for each source and for all three."""
    from matplotlib.figure import Figure

    results = measure(folder)
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = zip(figure.subplots(1, 2), ("Answers", "Milliseconds"), strict=True)
    for column, (axes, title) in enumerate(panels):
        for offset, (name, rows) in enumerate(results.items()):
            places = [i + (offset - 1.5) / 5 for i in range(len(QUESTIONS))]
            axes.bar(places, [row[column] for row in rows], 0.2, label=name)
        axes.set(title=title, yscale="log")
        axes.set_xticks(range(len(QUESTIONS)), QUESTIONS, rotation=20)
    figure.legend(results, loc="outside right center")
    figure.savefig(plot, dpi=90)
    print(f"{'answers (ms)':<20}" + "".join(f"{name:>16}" for name in results))
    for i, question in enumerate(QUESTIONS):
        print(
            f"{question:<20}"
            + "".join(f"{f'{rows[i][0]} ({rows[i][1]:.0f})':>16}" for rows in results.values())
        )
    print(f"The data is synthetic. The plot is in {plot}.")


def measure(folder: Path, size: int = 600) -> dict[str, list[tuple[int, float]]]:
    """Return each question's answer count and milliseconds, by source and for "integrated"."""
    mappings = generate_films(folder, size)
    results = {}
    with ExitStack() as stack:
        urls = {name: stack.enter_context(oxigraph([folder / f"{name}.nt"]))[0] for name in SOURCES}
        systems = {name: rps.System({name: url}) for name, url in urls.items()}
        systems["integrated"] = rps.System(urls, mappings=[mappings])
        for name, system in systems.items():
            words = SOURCES.get(name, SOURCES["dbpedia"])._asdict()
            with system:
                results[name] = [
                    _timed(system, text.format(**words)) for text in QUESTIONS.values()
                ]
    return results


def generate_films(folder: Path, size: int) -> Path:
    """Write synthetic data for each film source, and return the path of a file of mappings.

    Each source gets about half of the `size` films. The mappings form a ring: each source's
    vocabulary is mapped to the next source's, and the last to the first.
    """
    rng = random.Random(0)
    catalogue = [
        (rng.randint(1990, 2010), rng.randrange(size), rng.sample(range(size), 3))
        for _ in range(size)
    ]
    first_known: dict[str, str] = {}
    for name, words in SOURCES.items():
        with (folder / f"{name}.nt").open("w", encoding="utf-8") as file:
            for number, (year, director, cast) in enumerate(catalogue):
                if rng.random() < 0.5:
                    write_triples(
                        file, _film(name, words, number, year, [director, *cast], first_known)
                    )
    ring = list(SOURCES.values())
    lines = []
    for source, target in zip(ring, [*ring[1:], ring[0]], strict=True):
        shapes = ["?x a {}"] * 2 + ["?x {} ?y"] * 3
        for shape, body, head in zip(shapes, source, target, strict=True):
            lines.append(f"CONSTRUCT {{ {shape.format(head)} }} WHERE {{ {shape.format(body)} }}\n")
    (folder / "films.rq").write_text("".join(lines))
    return folder / "films.rq"


def _film(
    source: str,
    words: Vocabulary,
    number: int,
    year: int,
    people: list[int],
    first_known: dict[str, str],
) -> Iterator[Triple]:
    keys = [f"film{number}", *(f"person{person}" for person in people)]
    film, director, *cast = things = [f"<http://example.org/{source}/{key}>" for key in keys]
    for key, thing in zip(keys, things, strict=True):
        yield thing, TYPE, words.film if thing == film else words.person
        if first_known.setdefault(key, thing) != thing:
            yield thing, SAME_AS, first_known[key]
    yield film, words.year, f'"{year}"^^<http://www.w3.org/2001/XMLSchema#integer>'
    yield film, words.director, director
    yield from ((film, words.actor, actor) for actor in cast)


def _timed(system: rps.System, query: str) -> tuple[int, float]:
    start = time.perf_counter()
    result = system.query(query, canonical=True)
    return len(result), 1000 * (time.perf_counter() - start)
