"""Generates the case study's data: synthetic records of people's careers.

The data behind Dimartino's thesis is private. The synthetic data has the same shape and, by
default, the same size.
"""

import random
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from casestudy.careers import SAME_AS, Career, Item, Triple, as_profile, as_timeline

SYSTEM = Path(__file__).parent / "system"
PROFILES = 56  # with 22 timelines, of which 5 are also profiles, and 36 links for those 5

_JOBS = (
    *(
        "Software developer",
        "Database administrator",
        "Research assistant",
        "Teaching assistant",
        "Lecturer",
    ),
    *(
        "Accounts clerk",
        "Receptionist",
        "Office administrator",
        "Sales adviser",
        "Retail manager",
        "Barista",
    ),
)
_SECTORS = ("Finance", "Health", "Education", "Retail", "Media", "Transport")
_FIELDS = (
    "Computer Science",
    "Information Systems",
    "Mathematics",
    "Business and IT",
    "Data Science",
)
_SKILLS = (
    "Java",
    "Python",
    "SQL",
    "Database design",
    "Statistics",
    "Project management",
    "Teaching",
    "Linux",
)


def generate(folder: Path, profiles: int = PROFILES, seed: int = 0) -> Path:
    """Write the case study's synthetic data and configuration to `folder`; return its rps.toml.

    The same seed gives the same files.
    """
    rng = random.Random(seed)
    shutil.copytree(SYSTEM, folder, dirs_exist_ok=True)
    with (
        (folder / "linkedin.nt").open("w", encoding="utf-8") as linkedin,
        (folder / "l4all.nt").open("w", encoding="utf-8") as l4all,
        (folder / "links.nt").open("w", encoding="utf-8") as links,
    ):
        shared = profiles * 5 // PROFILES
        for number in range(profiles):
            career = _career(rng, 6 + (number % 5 == 0) if number < shared else rng.randint(3, 8))
            write_triples(linkedin, as_profile(career))
            if number < shared:
                write_triples(l4all, as_timeline(career))
                parts = (None, *range(len(career.items)))
                write_triples(
                    links, ((career.member(part), SAME_AS, career.learner(part)) for part in parts)
                )
        for _ in range(profiles * 17 // PROFILES):
            write_triples(l4all, as_timeline(_career(rng, rng.randint(3, 8), _JOBS[3:])))
    return folder / "rps.toml"


def write_triples(file: TextIO, triples: Iterable[Triple]) -> None:
    file.writelines(f"{s} {p} {o} .\n" for s, p, o in triples)


def _career(rng: random.Random, length: int, jobs: tuple[str, ...] = _JOBS) -> Career:
    year, items = rng.randint(1995, 2010), []
    for number in range(length):
        start, year = f"{year}-{rng.randint(1, 12):02}-01", year + rng.randint(1, 2)
        end, roll = f"{year}-{rng.randint(1, 12):02}-01", rng.random()
        if not number or roll < 0.15:
            school = f"University {rng.randint(1, 40)}"
            items.append(
                Item("Degree", "MSc" if number else "BSc", school, rng.choice(_FIELDS), start, end)
            )
        elif roll < 0.35:
            items.append(
                Item(
                    "CertificationItem",
                    f"Certificate in {rng.choice(_SKILLS)}",
                    start=start,
                    end=start,
                )
            )
        elif roll < 0.45:
            items.append(Item("OtherItem", "Volunteering", start=start, end=end))
        else:
            employer = f"{rng.choice(_SECTORS)} company {rng.randint(1, 500)}"
            items.append(Item("ExperienceItem", rng.choice(jobs), employer, start=start, end=end))
    skills = tuple(rng.sample(_SKILLS, rng.randint(2, 5)))
    summary = f"A graduate in {items[0].field}, with skills in {' and '.join(skills[:2])}."
    return Career(f"{rng.getrandbits(64):016x}", tuple(items), skills, items[-1].title, summary)
