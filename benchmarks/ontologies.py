"""Rewriting, answering and classifying under the published ontologies."""

import random
import time
from collections import Counter
from statistics import median

import pyoxigraph

import rps
from benchmarks import hermit
from benchmarks.measure import RPS, race, require_equal
from benchmarks.vocabularies import FILES, HIERARCHY, as_lines, vocabulary

REWRITTEN = ("schema.org", "SKOS", "ORG", "DCAT", "SSN", "Erlangen CRM", "RO")
UNIQUE = (*REWRITTEN[:2], "FOAF", "PROV-O", "Time", *REWRITTEN[2:])
SAMPLE, CHECKED = 30, 5
CAUSES = {
    "sameAs links": "links",
    "a conjunction": "conjunction",
    "no regular": "irregular",
    "unnamed elements": "unnamed",
}
# HermiT needs minutes for the hierarchy of these ontologies' properties.
ONLY_CLASSES = ("Erlangen CRM", "RO")


def shares(folder):
    yield (
        "| Ontology | Queries | Exact, no peer | Left out by `--allow-partial` | Slowest |"
        " Exact, with a peer | Slowest | Characters: median, most |\n"
        "|---|--:|--:|---|--:|--:|--:|--:|"
    )
    for name in REWRITTEN:
        own, rng = vocabulary(name), random.Random(0)
        queries, facts = own.atoms(), own.facts(rng, 200, 100)
        (data := folder / "data.nt").write_text(as_lines(facts))
        store = pyoxigraph.Store()
        store.load(as_lines([*facts, *own.triples]), pyoxigraph.RdfFormat.N_TRIPLES)
        options = rps.Options(allow_partial=True)
        with rps.System(ontologies=own.files, options=options) as system:
            pure, slowest = _rewritten(system, queries)
        with rps.System([data], ontologies=own.files, options=options) as system:
            sample = rng.sample(queries, min(SAMPLE, len(queries)))
            fitted, slowest_fitted = _rewritten(system, sample)
            for query in sample:
                expected = own.named(map(tuple, _lines(system.query(query).write("tsv"))))
                for text in (pure[query], fitted[query]):
                    found = own.named(tuple(map(str, row)) for row in store.query(str(text)))
                    require_equal(found, found & expected if _causes(text) else expected, query)
        causes = Counter(cause for text in pure.values() for cause in _causes(text))
        left_out = ", ".join(f"{cause} {n / len(pure):.0%}" for cause, n in causes.most_common())
        sizes = [len(str(text)) for text in pure.values()]
        yield (
            f"| {name} | {len(queries):,} | {_exact(pure)} | {left_out} | {slowest:.1f} s |"
            f" {_exact(fitted)} | {slowest_fitted:.1f} s | {median(sizes):,.0f}, {max(sizes):,} |"
        )


def unique(folder):
    yield (
        "| Ontology | Printed | Exact | Assuming | Warned of | Refused for | Slowest |\n"
        "|---|--:|--:|--:|---|---|--:|"
    )
    options, total = rps.Options(unique_names=True, max_time=20), Counter()
    for name in UNIQUE:
        own, rng = vocabulary(name), random.Random(0)
        facts = own.facts(rng, 200, 100)
        (data := folder / "data.nt").write_text(as_lines(facts))
        store = pyoxigraph.Store()
        store.load(as_lines([*facts, *own.triples]), pyoxigraph.RdfFormat.N_TRIPLES)
        outcomes, slowest = Counter(), 0
        with (
            rps.System(ontologies=own.files, options=options) as pure,
            rps.System([data], ontologies=own.files, options=options) as loaded,
        ):
            pure.read_files()
            for number in range(SAMPLE):
                query, start = own.random_query(rng), time.perf_counter()
                outcome, text = _outcome(pure, query)
                outcomes[outcome] += 1
                slowest = max(slowest, time.perf_counter() - start)
                if text and number < CHECKED:
                    expected = own.named(map(tuple, _lines(loaded.query(query).write("tsv"))))
                    found = own.named(tuple(map(str, row)) for row in store.query(text))
                    require_equal(found, expected, query)
        total += outcomes
        yield f"| {name} | {_summary(outcomes)} | {slowest:.1f} s |"
    yield f"| **All** | {_summary(total)} | |"


def _outcome(system, query):
    """Return what became of the query and why, and its rewriting if there is one."""
    try:
        rewriting = system.rewrite(query)
    except rps.NotRewritable as refusal:
        reason = str(refusal).partition("\n")[0]
        return ("refused", next((CAUSES[c] for c in CAUSES if c in reason), "size")), None
    said, text = "".join(rewriting.warnings), str(rewriting)
    if not said:
        return ("exact", "assuming" * ("negative axiom" in text)), text
    cause = "a choice" if "no rule can" in said else "an import" if "import" in said else "other"
    return ("warned", cause), text


def _summary(outcomes):
    shares = {outcome: number / outcomes.total() for outcome, number in outcomes.items()}
    printed = sum(share for (kind, _), share in shares.items() if kind != "refused")
    causes = (
        ", ".join(f"{cause} {share:.0%}" for (kind, cause), share in shares.items() if kind == own)
        for own in ("warned", "refused")
    )
    assuming = shares.get(("exact", "assuming"), 0)
    exact = shares.get(("exact", ""), 0) + assuming
    return " | ".join([f"{printed:.0%}", f"{exact:.0%}", f"{assuming:.0%}", *causes])


def ontologies(folder):
    yield (
        "| Ontology | A query | Peak | Entailed inclusions | `--classify` | HermiT |\n"
        "|---|--:|--:|--:|--:|--:|"
    )
    for name in FILES:
        own, rng = vocabulary(name), random.Random(0)
        (data := folder / "data.nt").write_text(as_lines(own.facts(rng, 1000, 500)))
        given = [word for file in own.files for word in ("--ontology", file)]
        asked = ([RPS, "query", "--data", data, *given, q] for q in rng.sample(own.atoms(), 3))
        times = race(*asked, runs=1)
        horn = folder / "horn.nt"
        horn.write_text(as_lines(hermit.Part(own, horn=True, negative=True).triples))
        actions = ["-c"] if name in ONLY_CLASSES else ["-c", "-O", "-D"]
        ours, theirs = race(
            [RPS, "query", "--classify", "--ontology", horn, "--format", "tsv", HIERARCHY],
            hermit.command(horn, *actions),
            runs=1,
        )
        found = hermit.between_names(set(map(tuple, _lines(ours.output))))
        found = {one for one in found if one[1] == hermit.SUB_CLASS or name not in ONLY_CLASSES}
        require_equal(found, hermit.hierarchy(theirs.output), name)
        yield (
            f"| {name} | {max(t.seconds for t in times):.1f} s |"
            f" {max(t.megabytes for t in times):.0f} MB | {len(found):,} | {ours.seconds:.1f} s |"
            f" {theirs.seconds:.1f} s |"
        )


def _rewritten(system, queries):
    system.read_files()
    texts, slowest = {}, 0
    for query in queries:
        start = time.perf_counter()
        texts[query] = system.rewrite(query)
        slowest = max(slowest, time.perf_counter() - start)
    return texts, slowest


def _causes(text):
    reasons = [w.partition("\n")[0] for w in text.warnings if w.startswith("--allow-partial")]
    return {next((CAUSES[c] for c in CAUSES if c in reason), "size") for reason in reasons}


def _exact(texts):
    return f"{sum(not _causes(text) for text in texts.values()) / len(texts):.0%}"


def _lines(table):
    return (line.split("\t") for line in table.splitlines()[1:])
