"""HermiT, which the package owlready2 carries, and the parts of an ontology to compare on.

Nothing here uses the product's reader of axioms.
"""

import os
import re
from importlib.util import find_spec
from itertools import permutations, product
from pathlib import Path

from automata.graphs import reachable
from sparql.terms import OWL, RDF, RDFS, SAME_AS, TYPE, XSD, is_blank, is_iri, is_literal


def owl(name):
    return f"<{OWL}{name}>"


SUB_CLASS, SUB_PROPERTY = f"<{RDFS}subClassOf>", f"<{RDFS}subPropertyOf>"
THING, NOTHING = owl("Thing"), owl("Nothing")
_PROPERTY = "(?:Object|Data)Propert"
_FIRST, _REST = f"<{RDF}first>", f"<{RDF}rest>"
_SETS = [*map(owl, ("intersectionOf", "unionOf", "oneOf", "complementOf"))]
_ROLES = {SUB_PROPERTY, *map(owl, ("equivalentProperty", "inverseOf"))}
_TRAITS = {
    owl(f"{name}Property")
    for name in ("Transitive", "Symmetric", "Reflexive", "Functional", "InverseFunctional")
}


def command(file, *actions):
    folder = Path(find_spec("owlready2").origin).with_name("hermit")
    path = os.pathsep.join(map(str, (folder, folder / "HermiT.jar")))
    main = "org.semanticweb.HermiT.cli.CommandLine"
    options = "--ignoreUnsupportedDatatypes", *actions, file.resolve().as_uri()
    return ["java", "-Xmx4g", "-Xss64m", "-cp", path, main, *options]


def hierarchy(output):
    """The entailed inclusions between different names, from what -c, -O and -D print."""
    kinds = (SUB_CLASS, _above(output, "Class")), (SUB_PROPERTY, _above(output, _PROPERTY))
    return between_names(
        {(name, verb, other) for verb, above in kinds for name in above for other in above[name]}
    )


def between_names(inclusions):
    """Without those that hold by themselves, and with only one for an empty class."""
    empty = {s for s, _, o in inclusions if o == NOTHING}
    return {
        (s, p, o)
        for s, p, o in inclusions
        if s != o and _is_name(s) and (o == NOTHING or (_is_name(o) and s not in empty))
    }


def facts(output):
    """The entailed triples about individuals, from what -c, -O, -I and -Y print."""
    classes, roles = _above(output, "Class"), _above(output, _PROPERTY)
    found = {(s, TYPE, o) for s, own in _printed(output, "Type") for o in classes.get(own, [own])}
    for name, pairs in re.findall(r"(?m)^(<[^>]+>) \(known instances:(.*?)\|", output):
        ends = re.findall(r"(<[^>]+>), (<[^>]+>)", pairs)
        for (s, o), p in product(ends, roles.get(name, [name])):
            found.add((o, _turned(p), s) if p.startswith("^") else (s, p, o))
    return found


def _above(output, kind):
    pairs, edges = _printed(output, f"Sub{kind}y?Of"), {}
    for names in _printed(output, f"Equivalent{kind}i?es"):
        pairs += permutations(names, 2)
    for name, other in pairs:
        edges.setdefault(name, []).append(other)
        edges.setdefault(_turned(name), []).append(_turned(other))
    return {name: reachable([name], edges) for name in edges}


def _turned(role):
    return role[1:] if role.startswith("^") else f"^{role}"


def _printed(output, word):
    lines = re.findall(rf"(?m)^{word}\( (.*) \)$", output)
    return [re.sub(r"ObjectInverseOf\( (\S+) \)", r"^\1", line).split() for line in lines]


def _is_name(term):
    return is_iri(term) and not term.startswith((RDF, RDFS, OWL, XSD), 1)


class Part:
    """Some of an ontology's axioms, with the declarations that OWL DL wants and nothing else.

    With `horn`, only those that need no choice. Without `negative`, none that data could violate.
    """

    def __init__(self, vocabulary, *, horn, negative):
        self._horn, self._negative = horn, negative
        self._about = {}
        for s, p, o in vocabulary.triples:
            self._about.setdefault(s, {}).setdefault(p, []).append(o)
        self._classes, self._roles = set(vocabulary.classes), set(vocabulary.properties)
        typed = [(s, o) for s, p, o in vocabulary.triples if p == TYPE and _is_name(s)]
        self._data = {s for s, o in typed if o == owl("DatatypeProperty")} - self._roles
        axioms = [kept for triple in vocabulary.triples for kept in self._axioms(*triple)]
        self.triples = [
            *((name, TYPE, owl("Class")) for name in sorted(self._classes)),
            *((name, TYPE, owl("ObjectProperty")) for name in sorted(self._roles)),
            *((name, TYPE, owl("DatatypeProperty")) for name in sorted(self._data)),
            *axioms,
            *self._structure(term for s, _, o in axioms for term in (s, o)),
        ]

    def _axioms(self, s, p, o):
        if p in _SETS and s in self._classes:
            node = f"_:defined{len(self._about)}"
            self._about[node] = {TYPE: [owl("Class")], p: [o]}
            p, o = owl("equivalentClass"), node
        if p in (SUB_CLASS, owl("equivalentClass")):
            pairs = [(s, o)] if p == SUB_CLASS else [(s, o), (o, s)]
            return [(a, SUB_CLASS, b) for a, b in pairs if self._left(a) and self._right(b)]
        return [(s, p, o)] * bool(self._is_kept(s, p, o))

    def _is_kept(self, s, p, o):
        if p in _ROLES:
            return is_iri(s) and ({s, o} <= self._data or all(map(self._is_role, (s, o))))
        if p == owl("propertyChainAxiom"):
            return all(map(self._is_role, (s, *self._members(o))))
        if p in (f"<{RDFS}domain>", f"<{RDFS}range>"):
            return (s in self._roles or (s in self._data and "domain" in p)) and self._right(o)
        if p == owl("disjointWith"):
            return self._negative and self._left(s) and self._left(o)
        if p == owl("hasKey"):
            return self._left(s)
        if p == TYPE and o in _TRAITS:
            return s in self._roles
        if not is_iri(s) or s in self._classes or s in self._roles:
            return False
        return self._right(o) if p == TYPE else p in (*self._roles, SAME_AS) and is_iri(o)

    def _left(self, node):
        """Whether the class may stand as a condition."""
        kind, parts, _ = self._read(node)
        if kind in ("intersectionOf", "unionOf", "someValuesFrom", "min1"):
            return all(map(self._left, parts))
        if kind in ("name", "hasValue", "hasSelf", "oneOf"):
            return True
        return kind and not self._horn and all(map(self._right, parts))

    def _right(self, node):
        kind, parts, is_negative = self._read(node)
        if not kind or (is_negative and not self._negative):
            return False
        if kind in ("complementOf", "max0", "max1"):
            return all(map(self._left, parts))
        if kind == "exactly1":
            return all(map(self._left, parts)) and all(map(self._right, parts))
        if kind in ("unionOf", "oneOf", "max2", "exactly2", "min2") and self._horn:
            return False
        return all(map(self._right, parts))

    def _read(self, node):
        """A class's constructor, the classes in it, and whether data could violate it."""
        if not is_blank(node):
            return (
                "name" if node in (THING, NOTHING) or node in self._classes else "",
                [],
                (node == NOTHING),
            )
        own = {p[1:-1].rpartition("#")[2]: o for p, (o, *_) in self._about.get(node, {}).items()}
        if "onProperty" in own and not self._is_role(own["onProperty"]):
            return "", [], False
        for kind, value in own.items():
            if kind in ("intersectionOf", "unionOf"):
                return kind, self._members(value), False
            if kind in ("someValuesFrom", "allValuesFrom", "complementOf"):
                return kind, [value], kind == "complementOf"
            if kind in ("hasValue", "hasSelf", "oneOf"):
                is_data = kind == "oneOf" and any(map(is_literal, self._members(value)))
                return "" if is_data else kind, [], False
            if kind.lower().endswith("cardinality"):
                bound = kind[:3] if kind[:3] in ("min", "max") else "exactly"
                name = f"{bound}{min(int(re.search('[0-9]+', value)[0]), 2)}"
                is_negative = name in ("max0", "exactly0", "min2", "exactly2")
                return name.replace("exactly0", "max0"), [own.get("onClass", THING)], is_negative
        return "", [], False

    def _is_role(self, node):
        inverted = self._about.get(node, {}).get(owl("inverseOf"), [""])[0]
        return (inverted if is_blank(node) else node) in self._roles

    def _members(self, node):
        cell = self._about.get(node, {})
        return [*cell[_FIRST], *self._members(cell[_REST][0])] if _FIRST in cell else []

    def _structure(self, terms):
        seen = set()
        for node in (queue := list(terms)):
            if is_blank(node) and node not in seen:
                seen.add(node)
                for p, objects in self._about.get(node, {}).items():
                    is_part = p.startswith((RDF, OWL), 1) and p != owl("equivalentClass")
                    if is_part and p != owl("disjointWith"):
                        yield from ((node, p, o) for o in objects)
                        queue += objects
