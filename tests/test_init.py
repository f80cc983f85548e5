"""Which peers `rps init` makes of a folder."""

import tomllib
from pathlib import Path

import openpyxl
import pytest

import rps
from rps.api.starting import write_config

FACT = "<a:s> <a:p> <a:o> .\n"
AXIOM = "<a:C> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <a:D> .\n"


def peers(home, files, *sources):
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    write_config([str(home / source) for source in sources], home / "rps.toml")
    written = (home / "rps.toml").read_text().replace(f"{home}/", "")
    return tomllib.loads(written)["peers"]


def test_a_folder_is_one_peer_that_takes_in_new_files(tmp_path):
    files = {f"d[1]/{name}": FACT for name in ("a.nt", "b.nt", "2024/c.ttl")}
    files |= {"d[1]/t.csv": "a,b\n1,2\n", "d[1]/package.json": '{"name": "x"}'}
    assert peers(tmp_path, files, "d[1]") == {
        "d-1": {"files": ["d[[]1]/**/*.ttl", "d[[]1]/*.nt"], "tables": ["d[[]1]/*.csv"]}
    }
    (tmp_path / "d[1]/new.nt").write_text(FACT)
    assert len(rps.System.load(tmp_path / "rps.toml").peers[0].files) == 4


def test_no_glob_takes_in_a_file_with_another_role(tmp_path):
    files = {"d/a.nt": FACT, "d/b.nt": FACT, "d/axioms.nt": AXIOM}
    assert peers(tmp_path, files, "d") == {"d": {"files": ["d/a.nt", "d/b.nt"]}}


def test_the_folder_of_the_system_has_several_peers(tmp_path, monkeypatch):
    for name in ("shop.nt", "archive.nt", "films/a.nt", "films/b.nt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(FACT)
    monkeypatch.chdir(tmp_path)
    write_config(["."], config := tmp_path.relative_to(tmp_path) / "rps.toml")
    assert tomllib.loads(config.read_text())["peers"] == {
        "archive": {"files": ["archive.nt"]},
        "films": {"files": ["films/*.nt"]},
        "shop": {"files": ["shop.nt"]},
    }


def test_many_files_beside_the_system_are_one_peer(tmp_path):
    found = peers(tmp_path, {f"{number}.nt": FACT for number in range(11)}, ".")
    assert list(found.values()) == [{"files": ["*.nt"]}]


def reading(*rows):
    """Return a transform that reads some columns of each of its row variables."""
    cells = (
        f"?r{i} <urn:rps:column:{c}> ?{c} ." for i, row in enumerate(rows) for c in row.split()
    )
    return f"CONSTRUCT {{ <a:s> <a:p> ?id }} {{ {' '.join(cells)} }}"


SHOP = {"customers.csv": "id,name\n1,Ann\n", "products.csv": "id,name,price\n2,Lamp,3\n"}


@pytest.mark.parametrize(
    ("transforms", "expected", "noted"),
    [
        (
            {"customer.rq": reading("id name"), "map-products.rq": reading("id name")},
            {"customers.csv": "customer.rq", "products.csv": "map-products.rq"},
            None,
        ),
        (
            {"a.rq": reading("id name"), "b.rq": reading("id price")},
            {"customers.csv": "a.rq", "products.csv": "b.rq"},
            "also in products.csv",
        ),
        ({"a.rq": reading("id")}, {"customers.csv products.csv": "a.rq"}, "cannot tell"),
        ({"a.rq": reading("id price")}, {"customers.csv": "", "products.csv": "a.rq"}, None),
        (
            {"customers.rq": reading("id price")},
            {"customers.csv": "", "products.csv": "customers.rq"},
            "customers.csv lacks a column",
        ),
        ({"a.rq": reading("id size")}, {"customers.csv": "", "products.csv": ""}, "no table has"),
        (
            {"customers.rq": reading("id name"), "b.rq": reading("id price", "name")},
            {"customers.csv": "customers.rq", "products.csv": "b.rq"},
            "b.rq",
        ),
    ],
)
def test_a_transform_gets_its_own_tables(transforms, expected, noted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (SHOP | transforms).items():
        Path(name).write_text(text)
    notes = []
    write_config([*SHOP, *transforms], Path("rps.toml"), notes.append)
    found = tomllib.loads(Path("rps.toml").read_text())["peers"].values()
    assert {" ".join(p["tables"]): " ".join(p.get("transforms", ())) for p in found} == expected
    assert all(p["keep_cells"] is False for p in found if "transforms" in p)
    assert noted in notes[0] if noted else not notes


def test_a_transform_takes_the_tables_of_a_folder_and_a_sheet_of_a_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for name in ("stock", "staff"):
        book.create_sheet(name).append(["id"])
    book.save(tmp_path / "all.xlsx")
    files = {f"d/sales-{year}.csv": "n\n1\n" for year in (2025, 2026)}
    files |= {"d/sales.rq": reading("n"), "staff.rq": reading("id")}
    converted = {"keep_cells": False}
    assert peers(tmp_path, files, "d", "all.xlsx", "staff.rq") == {
        "d": {"tables": ["d/*.csv"], "transforms": ["d/sales.rq"], **converted},
        "all-stock": {"tables": [{"file": "all.xlsx", "sheet": "stock"}]},
        "all-staff": {
            "tables": [{"file": "all.xlsx", "sheet": "staff"}],
            "transforms": ["staff.rq"],
            **converted,
        },
    }
