"""`python -m benchmarks [GROUP ...]` runs the workloads and rewrites their figures in docs/."""

import importlib
import re
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
GROUPS = {  # each is a function, here with its module
    "materializing": "materializing",
    "scaling": "materializing",
    "converting": "converting",
    "mapping": "mapping",
    "live": "live",
    "rewriting": "rewriting",
    "running": "running",
    "shares": "ontologies",
    "unique": "ontologies",
    "ontologies": "ontologies",
    "classifying": "classifying",
    "querying": "querying",
    "growing": "querying",
    "planning": "planning",
    "federating": "federating",
    "keeping": "keeping",
    "serving": "serving",
    "aligning": "aligning",
    "cluster": "materializing",
}
TOOLS = ("Nemo", "owlrl", "reasonable", "Comunica", "Oxigraph", "maplib", "Morph-KGC")
_HEADER = "| Workload | Ours | Beside | Its time | Ratio | Notes |\n|---|--:|---|--:|---|---|"


def main(groups):
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"no group is called {min(unknown)}; there are {', '.join(GROUPS)}")
    for group in groups:
        lines = []
        with tempfile.TemporaryDirectory() as folder:
            for row in getattr(importlib.import_module(f"benchmarks.{GROUPS[group]}"), group)(
                Path(folder)
            ):
                lines += [_HEADER] * (not lines and not isinstance(row, str))
                lines.append(row if isinstance(row, str) else _line(row))
                print(lines[-1], flush=True)
        before, start, rest = PAGE.read_text().partition(f"<!-- {group} -->\n")
        PAGE.write_text(
            before + start + "\n".join(lines) + "\n" + rest[rest.index("<!-- end -->") :]
        )
    _plot()


def _line(row):
    ratio = row.theirs / row.ours
    verdict = f"{ratio:.1f}× as fast" if ratio >= 1 else f"{1 / ratio:.1f}× as long"
    return (
        f"| {row.workload} | {row.ours:.3g} s | {row.peer} | {row.theirs:.3g} s | {verdict} |"
        f" {row.note} |"
    )


def _plot():
    """The rows of the page that stand beside another tool."""
    rows = (
        line.split(" | ")
        for line in PAGE.read_text().splitlines()
        if re.search("× as (fast|long)", line)
    )
    ratios = {}
    for workload, _, peer, _, verdict, _ in (
        row for row in rows if len(row) == 6 and row[2] in TOOLS
    ):
        name = re.sub(r"^\| |: [\d,]+ triples.*|`", "", workload)
        ratios[f"{name} ({peer})"] = float(verdict.partition("×")[0]) ** (
            1 if "fast" in verdict else -1
        )
    figure = Figure(figsize=(11, 1 + 0.28 * len(ratios)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(list(ratios), [ratio - 1 for ratio in ratios.values()], left=1)
    axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios.values()], padding=3)
    axes.set(xscale="log", xlabel="The other tool's time over ours")
    axes.axvline(1, color="black")
    axes.margins(x=0.15)
    axes.invert_yaxis()
    figure.savefig(PAGE.with_suffix(".png"), dpi=90)


if __name__ == "__main__":
    main(sys.argv[1:] or list(GROUPS))
