"""The notes that explain an empty result."""

import pytest

import rps
from tests.support import write

DATA = "PREFIX : <a:> :alien a :Movie ; :by :scott . :scott :knows :giger ."


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    with rps.System([write(tmp_path_factory.mktemp("hints"), data_ttl=DATA)]) as own:
        yield own


@pytest.mark.parametrize(
    ("pattern", "end"),
    [
        ("?film :by :scot", "has :scot; did you mean :scott?"),
        (":alein :by/:knows+ ?who", "has :alein; did you mean :alien?"),
        ("?film :by/:knows* :gigger", "has :gigger; did you mean :giger?"),
        ("VALUES ?class { :Movei } ?film a ?class", "class :Movei; did you mean :Movie?"),
        ("VALUES ?p { :know } ?who ?p ?other", "property :know; did you mean :knows?"),
    ],
)
def test_an_empty_result_names_the_term_that_no_triple_has(system, pattern, end):
    (note,) = system.query(f"PREFIX : <a:> SELECT * {{ {pattern} }}").notes
    assert note.endswith(end)


@pytest.mark.parametrize(
    "pattern", [":scott :by :alien", "VALUES ?x { :scott :scot } ?film :by ?x"]
)
def test_known_terms_and_results_with_rows_get_no_note(system, pattern):
    assert not system.query(f"PREFIX : <a:> SELECT * {{ {pattern} }}").notes


@pytest.mark.parametrize(
    ("pattern", "ends"),
    [
        ("?film :by :scot", ["has :scot"]),
        ("VALUES ?p { :know } ?who ?p ?other", ["property :know; did you mean :knows?"]),
        ("?film a :Movei", ["class :Movei; did you mean :Movie?"]),
        (":giger :by :alien", []),
    ],
)
def test_a_live_source_is_searched_for_a_misspelt_term(oxigraphs, tmp_path, pattern, ends):
    system = rps.System([oxigraphs[0].peer("far", [write(tmp_path, data_ttl=DATA)])])
    notes = system.query(f"PREFIX : <a:> SELECT * {{ {pattern} }}").notes
    assert all(note.endswith(end) for note, end in zip(notes, ends, strict=True))
