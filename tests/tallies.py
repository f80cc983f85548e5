"""Runs a random test that counts its cases, so that it cannot pass by skipping them."""

import os
from collections import Counter
from contextlib import contextmanager

from hypothesis import given, settings

import rps
from tests.generators import randoms

# For tests that ask many queries in each example. In CI they too have over ten.
fewer = settings(
    max_examples=max(settings.default.max_examples // 2, 11 if os.environ.get("CI") else 1)
)


def tally(test, examples=fewer):
    """Call `test(rng, counts)` on each example, and return the counts.

    Fails unless the test counted more cases as "compared" than as "skipped".
    """
    counts = Counter()
    examples(given(randoms)(lambda rng: test(rng, counts)))()
    print(dict(counts))
    assert counts["compared"] > counts["skipped"], f"most cases were skipped: {dict(counts)}"
    return counts


def tallied(test):
    """Decorate `test(kind, rng, counts)`, to tally it on the full number of examples."""

    def run(kind):
        tally(lambda rng, counts: test(kind, rng, counts), settings())

    return run


@contextmanager
def unless_refused(counts):
    """Count the block as compared, or as skipped if a rewriting in it is refused."""
    try:
        yield
    except rps.NotRewritable:
        counts["skipped"] += 1
    else:
        counts["compared"] += 1
