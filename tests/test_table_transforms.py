"""What a transform sees of a table, whether it reads the rows directly or as triples."""

import pytest

import rps
from tests.support import rows, write

P = "PREFIX : <a:> PREFIX col: <urn:rps:column:> PREFIX row: <urn:rps:row:> "
POSTS = 'id,tags\np,"x; y;;x"\n\nq,\nr,it\'s\n'
ROUTES = ["converted", "loaded", "as triples"]


def graph(folder, route, query, *tables, keep_cells=False):
    """Return the triples of a peer of tables with one transform, in a short form."""
    query, other = write(folder, t_rq=P + query, other_nt="")
    files = [other] * (route == "as triples")
    peer = rps.Peer("t", files, tables=tables, transforms=query, keep_cells=keep_cells)
    with rps.System([peer]) as system:
        if route == "converted":
            system.materialize(folder / "out.nt")
            lines = (folder / "out.nt").read_text().splitlines()
        else:
            lines = [" ".join(row) + " ." for row in rows(system.query("SELECT * { ?s ?p ?o }"))]
    integer = "^^<http://www.w3.org/2001/XMLSchema#integer>"
    return sorted(line.split(" ", 1)[1][:-2].replace(integer, "#") for line in lines)


@pytest.mark.parametrize("route", ROUTES)
def test_a_row_has_a_table_and_a_number(route, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, a_csv=POSTS, b_csv="id,x\ns,1\nt,2\n")
    query = """CONSTRUCT { :s :at ?at . :s :next ?next . :s :first ?first } {
        { ?r row:table ?table ; col:id ?id OPTIONAL { ?r row:number ?n } FILTER (?n > 1)
          BIND (CONCAT(?table, STR(?n), ?id) AS ?at) BIND (?n + 1 AS ?next) }
        UNION { [ row:table "b.csv" ; row:number 1 ; col:id ?first ] } }"""
    assert graph(tmp_path, route, query, "*.csv") == [
        *('<a:at> "a.csv2q"', '<a:at> "a.csv3r"', '<a:at> "b.csv2t"'),
        *('<a:first> "s"', '<a:next> "3"#', '<a:next> "4"#'),
    ]


@pytest.mark.parametrize("route", ROUTES)
def test_a_split_cell_has_several_values(route, tmp_path):
    table = {"file": write(tmp_path, t_csv=POSTS), "split": {"tags": ";"}}
    query = """CONSTRUCT { :s :has ?v } {
        { ?r col:id ?id OPTIONAL { ?r col:tags ?t } BIND (CONCAT(?id, COALESCE(?t, "-")) AS ?v) }
        UNION { SELECT (COUNT(*) AS ?v) { ?r col:tags ?a, ?b, "y" } } }"""
    made = [f"<a:has> {value}" for value in ('"4"#', '"px"', '"py"', '"q-"', '"rit\'s"')]
    cells = [f'<urn:rps:column:id> "{id}"' for id in "pqr"]
    cells += [f'<urn:rps:column:tags> "{tag}"' for tag in ("it's", "x", "y")]
    assert graph(tmp_path, route, query, table, keep_cells=True) == made + cells


def test_what_only_transforms_see_is_loud_elsewhere(tmp_path):
    table, ids, numbers = write(
        tmp_path,
        t_csv=POSTS,
        ids_rq=P + "CONSTRUCT { :s :id ?id } { [] col:id ?id }",
        numbers_rq=P + "CONSTRUCT { :s :id ?n } { [] row:number ?n }",
    )
    peer = rps.Peer("t", tables=table, keep_cells=False)
    result = rps.System([peer], transforms=[ids]).query(P + "ASK { [] col:id [] }")
    assert "keep_cells = false" in result.notes[0]
    misspelt = rps.Peer("t", tables={"file": table, "split": {"tag": ";"}})
    for one, parts, message in [
        (peer, {}, "there is none"),
        (peer, {"transforms": [ids], "mappings": [ids]}, "only transforms see its column 'id'"),
        (peer, {"transforms": [ids], "mappings": [numbers]}, "only a transform sees"),
        (misspelt, {}, "did you mean 'tags'"),
    ]:
        with pytest.raises(rps.InputError, match=message):
            rps.System([one], **parts).query("ASK { ?s ?p ?o }")


def test_a_store_notices_keep_cells(tmp_path):
    table, query = write(tmp_path, t_csv=POSTS, t_rq=P + "CONSTRUCT { :s :o ?o } { [] ?p ?o }")
    for keep_cells, size in [(True, 10), (False, 5)]:
        peer = rps.Peer("t", tables=table, transforms=query, keep_cells=keep_cells)
        with rps.System([peer], options=rps.Options(store=tmp_path / "store")) as system:
            assert len(system.query("SELECT * { ?s ?p ?o }")) == size
