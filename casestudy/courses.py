"""One question across a SQLite database, a CSV file and an endpoint, linked by sameAs."""

import sqlite3
from contextlib import closing
from pathlib import Path

import rps
from casestudy.endpoints import in_process

FILES = Path(__file__).with_name("campus")


def courses(folder: Path) -> None:
    with closing(sqlite3.connect(file := folder / "university.db")) as database:
        database.executescript((FILES / "university.sql").read_text())
    with in_process(FILES / "college.ttl") as url:
        peers = [
            rps.Peer("university", database=file, rml=[FILES / "university.obda"]),
            rps.Peer("learners", tables=[FILES / "goals.csv"], transforms=[FILES / "goals.rq"]),
            rps.Peer("college", endpoint=url),
        ]
        with (
            rps.System(peers, ontologies=[FILES / "ontology.ttl"]) as system,
            system.stream(FILES / "before.rq", canonical=True) as stream,
        ):
            rows = [row for batch in stream.cells(plain=True) for row in batch]
    print(
        "\nWhich courses must a learner pass before the one that they aim for? The goals are in a"
        " CSV file,\nthe university's courses in SQLite, and the college's behind an endpoint.\n"
    )
    print(f"  {'learner':<10}{'goal':<20}needs")
    for learner, goal, needed in rows:
        print(f"  {learner:<10}{goal:<20}{needed}")
    print(
        "\nThe chain passes from the database to the endpoint by a sameAs link. Neither was copied."
    )
