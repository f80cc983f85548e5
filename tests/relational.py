"""Random databases with triples maps and ontologies, and random queries about them."""

import unicodedata
from dataclasses import dataclass, field

EX = "http://e/"
XSD = "http://www.w3.org/2001/XMLSchema#"
PREFIXES = {
    "": EX,
    "xsd": XSD,
    "rr": "http://www.w3.org/ns/r2rml#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "owl": "http://www.w3.org/2002/07/owl#",
}
TURTLE = "".join(f"@prefix {name}: <{iri}> .\n" for name, iri in PREFIXES.items())
PROPERTIES, CLASSES = [":p", ":q", ":r", ":s"], [":A", ":B", ":C"]

_TEXTS = [
    "a",
    "A",
    "a ",
    "1",
    "01",
    "-1",
    "2",
    "a-1",
    "a-",
    "x1",
    "é",
    "e",
    "a/b",
    "a%2Fb",
    "'\"\\",
    "",
]
# For each column, its type and its values as SQL.
_COLUMNS = {
    "a": ("VARCHAR(20)", _TEXTS),
    "b": ("VARCHAR(20)", _TEXTS),
    "c": ("CHAR(2)", ["a", "A", "1", "x1"]),
    "u": ("VARCHAR(40)", [f"{EX}1", f"{EX}a", f"{EX}A", f"{EX}a%2Fb", f"{EX}a%2fb", f"{EX}a/1"]),
    "n": ("INTEGER", [1, 2, -1, 10, 0]),
    "m": ("INTEGER", [1, 2, 3]),
    "d": ("DECIMAL(6, 2)", [1, 1.5, -0.25, 10, 0]),
    "x": ("DOUBLE PRECISION", [1, 1.5, 1e-7, -3e21, 0]),
    "f": ("BOOLEAN", [True, False]),
    "w": ("DATE", ["2020-01-02", "1999-12-31", "2020-01-10"]),
    "z": ("TIMESTAMP", ["2020-01-02 10:00:00", "2020-01-02 09:30:00.25"]),
}
_DATATYPES = {
    "a": ["integer", "string"],
    "n": ["double", "decimal", "string", "int", "boolean"],
    "d": ["double", "string"],
    "x": ["decimal"],
    "w": ["string"],
}
_TEMPLATES = [
    *("{id}", "{id}", "{id}", "{id}", "{m}", "{m}", "{a}", "{b}", "{c}", "{n}", "x{n}", "{d}"),
    *("{a}-{b}", "{a}-{n}", "{n}-{m}", "{n}{m}", "{a}/{b}", "{a}/{id}", "a/{m}", "{id}-{w}"),
]
_REGEXES = ['"^a"', '"1$"', '"a.*1"', '"^a$"', '"A-?1"', '"A", "i"', '"É", "i"']
_AXIOMS = [
    "{A} rdfs:subClassOf {B}",
    "{p} rdfs:subPropertyOf {q}",
    "{p} rdfs:domain {A}",
    "{p} rdfs:range {A}",
    "{p} owl:inverseOf {q}",
    "{p} a owl:TransitiveProperty",
    "{A} rdfs:subClassOf [ a owl:Restriction ; owl:onProperty {p} ; owl:someValuesFrom {B} ]",
    "[ a owl:Restriction ; owl:onProperty {p} ; owl:someValuesFrom {A} ] rdfs:subClassOf {B}",
]


@dataclass
class Table:
    name: str
    key: tuple
    has_text_id: bool
    parent: "Table | None"  # which the column `ref` refers to
    is_enforced: bool
    rows: list = field(default_factory=list)


def tables(rng):
    made = []
    for i in range(rng.randint(1, 3)):
        key = rng.choice([("id",), ("id",), ("id",), ("a", "n"), ("id", "m"), ()])
        parents = [one for one in made if one.key == ("id",)]
        parent = rng.choice(parents) if parents else None
        table = Table(f"t{i}", key, rng.random() < 0.4, parent, rng.random() < 0.7)
        made.append(_filled(rng, table))
    return made


def _filled(rng, table):
    seen = set()
    for _ in range(rng.choice([0, *[8] * 6, *[12] * 6])):
        row = {name: rng.choice(values) for name, (_, values) in _COLUMNS.items()}
        row["id"] = rng.choice(_TEXTS if table.has_text_id else [1, 2, 3, 4, 10, -1])
        row["ref"] = (
            rng.choice([one["id"] for one in table.parent.rows] or [None])
            if table.parent
            else row["m"]
        )
        if table.parent and table.parent.has_text_id and not table.is_enforced:
            row["ref"] = rng.choice(_TEXTS)
        row |= {name: None for name in row if name not in table.key and rng.random() < 0.15}
        key = tuple(_loosely(row[name]) for name in table.key)
        if not table.key or key not in seen:
            table.rows += [row] * (1 if table.key else rng.choice([1, 1, 2]))
        seen.add(key)
    return table


def _loosely(value):
    """As MariaDB's default collation compares."""
    return unicodedata.normalize("NFD", str(value)).encode("ascii", "ignore").lower().rstrip()


def script(rng, made, dialect):
    """Return the SQL that creates the tables. Some columns compare text without its case."""
    loose = {"sqlite": " COLLATE NOCASE", "duckdb": " COLLATE NOCASE"}.get(dialect, "")
    loose *= rng.random() < 0.3
    statements = []
    for table in made:
        types = {name: kind for name, (kind, _) in _COLUMNS.items()}
        types["id"] = "VARCHAR(20)" if table.has_text_id else "INTEGER"
        types["ref"] = "VARCHAR(20)" if table.parent and table.parent.has_text_id else "INTEGER"
        types["b"] += loose
        types["z"] = "DATETIME(2)" if dialect == "mysql" else types["z"]
        lines = [f"{name} {kind}" for name, kind in types.items()]
        lines += [f"PRIMARY KEY ({', '.join(table.key)})"] * bool(table.key)
        if table.parent and table.is_enforced:
            lines.append(f"FOREIGN KEY (ref) REFERENCES {table.parent.name} (id)")
        statements.append(f"CREATE TABLE {table.name} ({', '.join(lines)})")
        rows = [", ".join(_sql(row[name], dialect) for name in types) for row in table.rows]
        statements += [f"INSERT INTO {table.name} VALUES ({'), ('.join(rows)})"] * bool(rows)
        if dialect == "sqlite" and rng.random() < 0.3:  # a column may hold any type
            odd = "w = '2020-02-30'" + ", m = 'a'" * ("m" not in table.key)
            statements.append(f"UPDATE {table.name} SET {odd} WHERE n = 1")
    return ";\n".join(statements)


def _sql(value, dialect):
    if not isinstance(value, str):
        return "NULL" if value is None else str(value)
    escaped = value.replace("\\", "\\\\") if dialect == "mysql" else value
    return "'" + escaped.replace("'", "''") + "'"


def mapping(rng, made):
    """Return R2RML. Its templates overlap, and most of its objects are subjects as well."""
    maps = [rng.choice(made) for _ in range(rng.randint(3, 5))]
    sources = [_source(rng, table, made) for table in maps]
    text = TURTLE
    for i, source in enumerate(sources):
        classes = "".join(f" ; rr:class {name}" for name in rng.sample(CLASSES, rng.randint(0, 2)))
        text += f":map{i} rr:logicalTable [ {source} ] ; rr:subjectMap [ {_node(rng)}{classes} ]"
        for _ in range(rng.randint(2, 4)):
            predicate = f"rr:predicate {rng.choice(PROPERTIES)}"
            if rng.random() < 0.04:
                predicate = f'rr:predicateMap [ rr:template "{EX}p{{m}}" ]'
            object = f"rr:objectMap [ {_object(rng, maps)} ]"
            text += f" ;\n  rr:predicateObjectMap [ {predicate} ; {object} ]"
        text += " .\n"
    return text


def _source(rng, table, made):
    name, other = table.name, rng.choice(made).name
    columns = ", ".join(f"l.{column}" for column in (*_COLUMNS, "id") if column != "b")
    queries = [
        f"SELECT * FROM {name} WHERE n > 0",
        f"SELECT * FROM {name} WHERE m = 1 OR a = 'a'",
        f"SELECT {columns}, l.ref, r.b FROM {name} l JOIN {other} r ON l.m = r.n",
        f"SELECT {columns}, r.m AS ref, r.b FROM {name} l, {other} r WHERE l.a = r.a",
        f"SELECT {columns}, ref, lower(a) AS b FROM {name} l",
        f"SELECT * FROM {name} UNION ALL SELECT * FROM {name} WHERE m = 2",
    ]
    return (
        f'rr:tableName "{name}"' if rng.random() < 0.7 else f'rr:sqlQuery "{rng.choice(queries)}"'
    )


def _node(rng):
    odd = ['rr:column "u"', 'rr:template "{a}" ; rr:termType rr:BlankNode', f"rr:constant <{EX}1>"]
    if rng.random() < 0.15:
        own = rng.choice(odd)
        return own + " ; rr:termType rr:IRI" * own.startswith("rr:column")
    return f'rr:template "{EX}{rng.choice(_TEMPLATES)}"'


def _object(rng, maps):
    luck, column = rng.random(), rng.choice([*_COLUMNS, "a", "n", "n", "b"])
    if luck < 0.35:
        return _node(rng)
    if luck < 0.55:
        child, parent = rng.choice(
            [("ref", "id")] * 4 + [("a", "b"), ("m", "m"), ("c", "a"), ("d", "n")]
        )
        join = f'rr:joinCondition [ rr:child "{child}" ; rr:parent "{parent}" ]'
        return f"rr:parentTriplesMap :map{rng.randrange(len(maps))} ; {join}"
    if luck < 0.6:
        return 'rr:template "{a}-{n}" ; rr:termType rr:Literal'
    if luck < 0.65:
        return 'rr:column "a" ; rr:language "en"'
    if luck < 0.75 and column in _DATATYPES:
        return f'rr:column "{column}" ; rr:datatype xsd:{rng.choice(_DATATYPES[column])}'
    return f'rr:column "{column}"'


def ontology(rng):
    def axiom():
        (p, q), (a, b) = rng.sample(PROPERTIES, 2), rng.sample(CLASSES, 2)
        return rng.choice(_AXIOMS).format(p=p, q=q, A=a, B=b) + " .\n"

    return TURTLE + "".join(axiom() for _ in range(rng.choice([0, 0, 1, 2, 3])))


class Queries:
    """Random queries, whose constants are mostly among the given terms of the graph."""

    def __init__(self, rng, terms):
        self.rng = rng
        self.iris = [term for term in terms if term[0] == "<"] + [f"<{EX}01>", f"<{EX}a-1>"]
        self.literals = [term for term in terms if term[0] == '"'] + ['"a"', "1", "1.5", "1e0"]

    def query(self):
        """Return a query with no LIMIT, and whether it is sorted by its first variable."""
        rng, where = self.rng, self._group(2)
        names = [name for name in ("?x", "?y", "?z", "?v", "?w") if name in where] or ["?x"]
        shown = rng.sample(names, rng.randint(1, len(names)))
        luck = rng.random()
        if luck < 0.25:
            keys = " ".join(shown[: rng.randint(0, 2)])
            function = rng.choice(["COUNT", "COUNT", "SUM", "MIN", "MAX", "AVG"])
            operand = f"{'DISTINCT ' * (rng.random() < 0.3)}{rng.choice(names)}"
            operand = "*" if function == "COUNT" and rng.random() < 0.4 else operand
            grouping = f"GROUP BY {keys}" * bool(keys)
            having = " HAVING (COUNT(*) > 1)" * (rng.random() < 0.2)
            return f"SELECT {keys} ({function}({operand}) AS ?n) {where} {grouping}{having}", False
        is_sorted = rng.random() < 0.3
        order = f" ORDER BY {rng.choice(['ASC', 'DESC'])}({shown[0]})" * is_sorted
        return f"SELECT {'DISTINCT ' * (luck < 0.5)}{' '.join(shown)} {where}{order}", is_sorted

    def _group(self, depth):
        rng = self.rng
        parts = [
            self._triple()
            for _ in range(rng.choice([1, 1, 1, 1, 2, 2, 3] if depth > 1 else [1, 1, 2]))
        ]
        for _ in range(rng.choice([0, 1, 1, 2] if depth > 1 else [0, 0, 0, 1]) if depth else 0):
            parts.append(self._operator(depth - 1))
        return f"{{ {' '.join(parts)} }}"

    def _operator(self, depth):
        rng, name = self.rng, self._variable()
        rows = " ".join(self._constant() for _ in range(rng.randint(1, 4)))
        makers = [
            lambda: f"OPTIONAL {self._group(depth)}",
            lambda: f"OPTIONAL {{ ?x {rng.choice(PROPERTIES)} {rng.choice(['?v', '?w'])} }}",
            lambda: f"OPTIONAL {{ ?y {rng.choice(PROPERTIES)} ?w FILTER ({self._test()}) }}",
            lambda: f"{self._group(depth)} UNION {self._group(depth)}",
            lambda: f"MINUS {self._group(depth)}",
            lambda: f"FILTER {rng.choice(['', 'NOT '])}EXISTS {self._group(depth)}",
            lambda: f"FILTER ({self._test()})",
            lambda: f"FILTER ({self._test()})",
            lambda: f"FILTER (!({self._test()}) {rng.choice(['&&', '||'])} {self._test()})",
            lambda: f"VALUES {name} {{ {rows} {'UNDEF' * (rng.random() < 0.1)} }}",
            lambda: f"{{ ?x {rng.choice(PROPERTIES)} ?y BIND ({self._value()} AS ?w) }}",
            lambda: f"OPTIONAL {{ ?x {rng.choice(PROPERTIES)} ?z BIND ({self._value()} AS ?w) }}",
            lambda: f"{{ SELECT ?x (COUNT(*) AS ?v) {self._group(0)} GROUP BY ?x }}",
            lambda: f"{{ SELECT DISTINCT {name} {self._group(depth)} }}",
        ]
        return rng.choice(makers)()

    def _triple(self):
        rng, p, q = self.rng, *self.rng.sample(PROPERTIES, 2)
        subject = rng.choice([*["?x"] * 8, "?y", "?y", "?y", rng.choice(self.iris)])
        object = rng.choice([*["?y", "?z", "?v"] * 4, "?x", self._constant()])
        if rng.random() < 0.15:
            return f"{subject} a {rng.choice([*CLASSES, '?w'])} ."
        paths = [f"{p}+", f"{p}*", f"{p}?", f"({p}|^{q})+", f"{p}|{q}", f"{p}/{q}*", f"!{p}", "?w"]
        return f"{subject} {rng.choice(paths) if rng.random() < 0.2 else p} {object} ."

    def _test(self):
        rng, name = self.rng, self._variable()
        other = rng.choice([self._variable(), self._constant(), self._constant()])
        text = rng.choice(['"a"', '"A"', '"1"', '" "', '"%2"', '"-"', '""', '"é"'])
        return rng.choice(
            [
                *(f"{name} {operator} {other}" for operator in ("=", "!=", "<", ">", "<=", ">=")),
                f"{name} {rng.choice(['IN', 'NOT IN'])} ({other}, {self._constant()})",
                f"sameTerm({name}, {other})",
                f"{rng.choice(['BOUND', 'isIRI', 'isLiteral', 'isBlank', ''])}({name})",
                f"{rng.choice(['CONTAINS', 'STRSTARTS', 'STRENDS'])}({self._value()}, {text})",
                f"REGEX({self._value()}, {rng.choice([text, *_REGEXES])})",
                f"{self._value()} {rng.choice(['=', '<'])} {self._value()}",
                f'LANGMATCHES(LANG({name}), "EN")',
                f"{name} + 1 > 2",
                f"CONTAINS({rng.choice(['LCASE', 'UCASE'])}(STR({name})), {text})",
            ]
        )

    def _value(self):
        one, other = self._variable(), self._variable()
        return self.rng.choice(
            [
                *(one, f"STR({one})", f"STR({one})", f"DATATYPE({one})", self._constant()),
                *(f"COALESCE({one}, {other})", f"IF({one} = {other}, 1, {one})"),
                *(
                    f'CONCAT(STR({one}), "-")',
                    f"({one} > 1)",
                    f"STRLEN(STR({one}))",
                    f"({one} * 2)",
                ),
            ]
        )

    def _variable(self):
        return self.rng.choice(["?x", "?y", "?y", "?z", "?v"])

    def _constant(self):
        return self.rng.choice(self.rng.choice([self.iris, self.literals]))
