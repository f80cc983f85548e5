"""`python -m casestudy`."""

import argparse
import secrets
import sys
import tempfile
from pathlib import Path

from casestudy.careers import as_profile
from casestudy.demo import demo
from casestudy.generator import PROFILES, generate, write_triples
from rps import RpsError


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m casestudy", description="With no command, run the demo."
    )
    commands = parser.add_subparsers(dest="command")
    making = commands.add_parser("generate", help="write a synthetic system, with its rps.toml")
    making.add_argument("folder", type=Path)
    making.add_argument(
        "--profiles", type=int, default=PROFILES, help="about 75 triples each (default: 56)"
    )
    making.add_argument("--seed", type=int, default=0)
    extracting = commands.add_parser(
        "extract", help="print saved profile pages as anonymous N-Triples"
    )
    extracting.add_argument("pages", type=Path, nargs="+")
    filming = commands.add_parser(
        "films", help="ask three local film endpoints, and plot answers and time"
    )
    filming.add_argument("plot", type=Path, nargs="?", default=Path("films.png"))
    given = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _run(given, Path(scratch))
    except ModuleNotFoundError as error:
        sys.exit(
            f"error: this needs {error.name}; in a clone of the project, run pip install"
            " '.[casestudy]'"
        )
    except (RpsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 1))


def _run(given: argparse.Namespace, scratch: Path) -> None:
    if given.command == "generate":
        print(generate(given.folder, given.profiles, given.seed))
    elif given.command == "extract":
        from casestudy.extractor import extract

        secret = secrets.token_bytes()
        for career in [extract(page, secret) for page in given.pages]:
            write_triples(sys.stdout, as_profile(career))
    elif given.command == "films":
        from casestudy.films import films

        films(scratch, given.plot)
    else:
        demo(scratch)


if __name__ == "__main__":
    main()
