"""The peer system: the public face of everything else."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from rps.chase.lookup import relations
from rps.chase.store import Collision
from rps.config import FilePath, Options, Peer, expand, read_config
from rps.errors import InputError, choose, public_errors
from rps.formats.output import check_target
from rps.formats.printing import to_dlgp
from rps.formats.theory import read_theory
from rps.logic.rules import vocabulary
from rps.tasks import reasoning
from rps.tasks.data import Data
from rps.tasks.reasoning import insist

if TYPE_CHECKING:
    import rdflib

    from rps.proofs.proof import Proof
    from rps.result import Result
    from rps.tasks.aligning import Proposals
    from rps.tasks.materializing import Summary
    from rps.tasks.question import Question
    from rps.tasks.report import Report
    from rps.tasks.rewrite import Rewriting
    from sparql.results import Answer

    PeerLike = Peer | FilePath | rdflib.Graph

T = TypeVar("T")


class System:
    """Peers, and the mappings, ontologies and rules between them.

    A peer is a `Peer`, a path, an rdflib graph or an endpoint's URL; give a dict to name them. Wherever a query is
    taken, a string is its text and a path its file. Calls from several threads take turns.
    """

    def __init__(
        self,
        peers: Iterable[PeerLike] | Mapping[str, PeerLike | list[FilePath]] = (),
        *,
        mappings: Iterable[FilePath] = (),
        ontologies: Iterable[FilePath | rdflib.Graph] = (),
        rules: Iterable[FilePath] = (),
        examples: Iterable[FilePath] = (),
        options: Options | None = None,
    ) -> None:
        self.options = options = options or Options()
        choose("unknown engine", options.engine, ("duckdb", "spark"))
        if not 0 <= (options.min_confidence or 0) <= 1:
            raise InputError("min_confidence is a number from 0 to 1")
        self.peers = _peers(peers)
        self.mappings, self.ontologies, self.rules = _files(mappings), _files(ontologies), _files(rules)
        self.examples = _files(examples)
        with public_errors():
            theory = read_theory(self.mappings, self.ontologies, self.rules, options.min_confidence or 0)
        self._data = Data(self.peers, self.ontologies, theory, options)
        self._turn = threading.RLock()

    @classmethod
    def load(cls, path: FilePath = "rps.toml", options: Options | None = None) -> Self:
        """The system that an `rps.toml` describes."""
        arguments, options = read_config(Path(path)), options or Options()
        threshold = arguments.pop("min_confidence", None)
        return cls(
            **arguments,
            options=replace(options, min_confidence=threshold) if options.min_confidence is None else options,
        )

    @property
    def prefixes(self) -> dict[str, str]:
        """Those that the mapping, ontology and rule files declare."""
        return dict(self._data.theory.prefixes)

    def query(
        self,
        query: str | os.PathLike[str],
        strategy: str = "auto",
        *,
        canonical: bool = False,
        no_blanks: bool = False,
        strict: bool = False,
    ) -> Result:
        """The certain answers. `strategy` is auto, chase or rewrite; only the last can raise NotRewritable."""
        from rps.result import Result
        from rps.tasks import answering

        choose("unknown strategy", strategy, answering.STRATEGIES)
        question = self._question(query)

        answer, run = self._answered(question, strategy, canonical=canonical)
        insist(run.warnings, strict)
        answer = answering.without_blanks(answer) if no_blanks else answer
        return Result(question.query.form, answer, run.warnings, run.steps, self.prefixes | question.query.prefixes)

    def rewrite(self, query: str | os.PathLike[str], to: str = "sparql", *, prune: bool = True) -> Rewriting:
        """An exact rewriting in sparql, c2rpq, nfa, ucq, ndl, datalog or sql, or else NotRewritable."""
        from rps.rewriting.targets import TARGETS
        from rps.tasks.rewrite import rewrite

        choose("unknown target", to, TARGETS)
        question = self._question(query)
        rewriting = self._guarded(lambda: rewrite(self._data, question, to, prune=prune))
        insist(rewriting.warnings, self.options.strict)
        return rewriting

    def materialize(self, output: FilePath | rdflib.Graph, *, canonical: bool = False, parts: bool = False) -> Summary:
        """Write the universal model to a file, add it to a graph, or with `parts` write a folder of N-Triples."""
        from rps.tasks import materializing

        target = Path(output) if isinstance(output, str | os.PathLike) else output
        if isinstance(target, Path):
            check_target(target, folder=parts)
            inputs = [source.content for source in self._data.sources] + [*self.rules, *self.mappings]
            if any(
                isinstance(file, Path) and target.resolve() in (file.resolve(), file.resolve().parent)
                for file in inputs
            ):
                raise InputError(f"{target}: this is one of the system's inputs; name another output")
        return self._guarded(
            lambda: materializing.materialize(reasoning.start(self._data), target, canonical=canonical, parts=parts)
        )

    def explain(self, what: str | os.PathLike[str], row: Mapping[str, str] | None = None) -> Proof:
        """Why a triple such as `:a :p :b` holds, or a row of a query, given as terms by variable."""
        from rps.proofs.proof import Proof
        from rps.tasks import explaining

        question = self._question(explaining.as_query(what, self.prefixes) if isinstance(what, str) else what)
        terms = {str(name): term.n3() if hasattr(term, "n3") else term for name, term in (row or {}).items()}

        def work() -> Proof:
            run = reasoning.start(self._data)
            steps = explaining.explain(run, question, terms)
            reasoning.finish(run)
            return Proof(steps, self.prefixes | question.query.prefixes, tuple(run.warnings))

        return self._guarded(work)

    def check(self) -> Report:
        """What the system holds, what its rules allow, likely mistakes, and violated negative axioms."""
        from rps.tasks.checking import check

        return self._guarded(lambda: check(reasoning.start(self._data)))

    def align(self, threshold: float = 0.5) -> Proposals:
        """Mappings to review, with at least that confidence. Nothing is applied."""
        from rps.tasks.aligning import align

        return self._guarded(lambda: align(reasoning.start(self._data), threshold))

    def tgds(self) -> str:
        """The mappings, axioms and rules as tuple-generating dependencies, in DLGP."""
        theory = self._data.theory
        return to_dlgp([*theory.rules, *theory.constraints], [], theory.prefixes)

    def on_progress(self, report: Callable[[str], None]) -> None:
        """Have `report` called with a short text whenever the work moves on."""
        self._data.progress = report

    def close(self) -> None:
        """Free the loaded data and its temporary files. The system stays usable, and loads them again."""
        with self._turn:
            self._data.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answered(self, question: Question, strategy: str, *, canonical: bool) -> tuple[Answer, reasoning.Run]:
        from rps.tasks import answering

        def work() -> tuple[Answer, reasoning.Run]:
            run = reasoning.start(self._data)
            answer = answering.answer(run, question, strategy, canonical=canonical)
            reasoning.finish(run)
            insist(run.warnings, self.options.strict)
            return answer, run

        return self._guarded(work)

    def _question(self, query: str | os.PathLike[str]) -> Question:
        from rps.tasks.question import read_question

        def known() -> set[str]:
            stored = {name for name, _ in relations(self._data.store())} if self.peers else set()
            return vocabulary(self._data.theory.rules) | stored

        return self._guarded(lambda: read_question(query, known))

    def _guarded(self, work: Callable[[], T]) -> T:
        with self._turn, public_errors():
            while True:
                try:
                    return work()
                except Collision:
                    self._data.resalt()


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | os.PathLike | Peer) or hasattr(given, "triples") else list(given)


def _files(given: Iterable[Any]) -> list[Any]:
    return [
        file for item in _listed(given) for file in (expand(item) if isinstance(item, str | os.PathLike) else [item])
    ]


def _peers(given: Iterable[Any] | Mapping[str, Any]) -> list[Peer]:
    peers: dict[str, Peer] = {}
    for name, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in _listed(given)):
        url = re.match(r"(?i)https?://(?:[^/]*@)?([^/?#]*)", item) if isinstance(item, str) else None
        if isinstance(item, Peer):
            peer = replace(item, name=name or item.name)
        else:
            stem = (
                url[1] if url else Path(item).name.partition(".")[0] if isinstance(item, str | os.PathLike) else "graph"
            )
            name = name or (stem if stem not in peers else f"{stem}-{len(peers) + 1}")
            peer = Peer(name, endpoint=item) if url else Peer(name, _listed(item))
        if peers.setdefault(peer.name, peer) is not peer:
            raise InputError(f"two peers are named '{peer.name}'; rename one")
    return list(peers.values())
