"""Classifying life-science ontologies, beside Whelk."""

import gzip
import subprocess
import sys
from statistics import geometric_mean

from benchmarks import hermit
from benchmarks.gene_ontology import write_ontology
from benchmarks.measure import RPS, data, race, require_equal

PUBLISHED = {
    "go-nucleus": "go-nucleus.owl",
    "Cell Ontology, kidney subset": "kidney_upper_slim.owl",
    "Zebrafish anatomy": "zfa.ofn",
}
SUBCLASSES = "SELECT ?a ?b { ?a rdfs:subClassOf ?b }"
_WHELK = """
import sys, pyhornedowl, pywhelk
reasoner = pywhelk.create_reasoner(pyhornedowl.open_ontology(sys.argv[1]))
sys.stdout.writelines(f"<{a.sub.first}>\\t<{a.sup.first}>\\n" for a in reasoner.inferred_axioms())
"""


def classifying(folder):
    yield (
        "| Ontology | Inclusions | Beyond Whelk's | Ours | Peak | Whelk | Peak | Ratio |\n"
        "|---|--:|--:|--:|--:|--:|--:|--:|"
    )
    whelk, files, ratios = _whelk(folder), [], []
    for name, file in PUBLISHED.items():
        files.append(folder / file)
        files[-1].write_bytes(gzip.decompress(data(f"obo/{file}.gz").read_bytes()))
        ratio, row = _compared(name, files[-1], whelk)
        ratios.append(ratio)
        yield row
    yield f"| **Geometric mean** | | | | | | | {geometric_mean(ratios):.1f} |"
    (together,) = race(_ours(*files))
    size = len(_inclusions(together.output))
    cost = f"{together.seconds:.1f} s | {together.megabytes:.0f} MB"
    yield f"| All three | {size:,} | | {cost} | | | |"
    generated = write_ontology(folder / "generated.owl", 50_000)
    yield _compared("Generated, 50,000 classes", generated, whelk)[1]


def _whelk(folder):
    """Install Whelk by itself, since it needs an older py-horned-owl than ours."""
    subprocess.run([sys.executable, "-m", "venv", folder / "whelk"], check=True)
    packages = "py-whelk==0.4.0", "py-horned-owl==1.4.0"
    subprocess.run([folder / "whelk/bin/pip", "install", "--quiet", *packages], check=True)
    return [folder / "whelk/bin/python", "-c", _WHELK]


def _ours(*files):
    given = (word for file in files for word in ("--ontology", file))
    return [RPS, "query", "--classify", *given, "--format", "tsv", SUBCLASSES]


def _compared(name, file, whelk):
    """Return our time over Whelk's, and a row. The classes that Whelk calls empty are left out."""
    ours, theirs = race(_ours(file), [*whelk, file], runs=5)
    found, expected = _inclusions(ours.output), _inclusions(theirs.output)
    empty = {lower for lower, _, upper in expected if upper == hermit.NOTHING}
    require_equal({one for one in expected - found if one[0] not in empty}, set(), name)
    more = sum(lower not in empty for lower, _, _ in found - expected)
    ratio = ours.seconds / theirs.seconds
    return ratio, (
        f"| {name} | {len(found):,} | {more:,} | {ours.seconds:.1f} s | {ours.megabytes:.0f} MB |"
        f" {theirs.seconds:.2f} s | {theirs.megabytes:.0f} MB | {ratio:.1f} |"
    )


def _inclusions(table):
    pairs = (line.split("\t") for line in table.splitlines())
    return hermit.between_names({(lower, hermit.SUB_CLASS, upper) for lower, upper in pairs})
