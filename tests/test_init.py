"""Which peers `rps init` makes of a folder."""

import tomllib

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
