"""Random queries with every operator, about the systems of `typed_worlds`."""

import re
from dataclasses import dataclass, field
from itertools import count

from tests.generators import CLASSES, THINGS
from tests.query_texts import Query
from tests.typed_worlds import SORTS


@dataclass
class Part:
    text: str
    scope: set = field(default_factory=set)
    required: set = field(default_factory=set)


class Generator:
    def __init__(self, rng, links=False, graphs=False):
        self.rng, self.links, self.graphs = rng, links, graphs
        self.spelled, self.numbers, self.suffix = set(), count(), ""
        self.tested = 0  # how many EXISTS stand around the place

    def query(self):
        rng = self.rng
        part = self.grouped(2) if rng.random() < 0.25 else self.group(rng.choice([1, 2, 2, 3]))
        header = rng.sample(sorted(part.scope), min(len(part.scope), rng.randint(1, 3))) or ["?a"]
        query = Query(
            part.text,
            header,
            rng.random() < 0.25,
            part.scope - part.required,
            {*self.spelled, *header},
        )
        if rng.random() < 0.5 and (sortable := self.sortable(part.scope & part.required)):
            query.header, query.order, query.limit = self.top(sortable)
            query.spelled = {*self.spelled, *query.header}
        return query

    def sortable(self, names):
        return sorted(name for name in names if name[1] in "nst")

    def top(self, names):
        header = self.rng.sample(names, min(len(names), 2))
        keys = " ".join(self.rng.choice(["{}", "DESC({})"]).format(name) for name in header)
        return (
            header,
            f"ORDER BY {keys}",
            f"LIMIT {self.rng.randint(1, 4)} OFFSET {self.rng.choice([0, 0, 1])}",
        )

    def variable(self, letters):
        return f"?{self.rng.choice(letters)}{self.suffix if self.rng.random() < 0.5 else ''}"

    def node(self, blanks=True):
        roll = self.rng.random()
        if roll < 0.07 and blanks:
            return f"?_{next(self.numbers)}"
        return self.rng.choice(THINGS) if roll > 0.88 else self.variable("aaabbc")

    def triple(self):
        rng, roll, test = self.rng, self.rng.random(), ""
        subject, (one, other) = self.node(), (f":{rng.choice('pqr')}" for _ in range(2))
        if roll < 0.4:
            letter = rng.choice("nnstxx")
            verb, object = (
                f":{letter}",
                self.variable(letter) if rng.random() < 0.93 else rng.choice(SORTS[letter]),
            )
        elif roll < 0.5:
            verb, object = "a", rng.choice([*CLASSES, *CLASSES, self.variable("k")])
        elif roll < 0.8:
            verb, object = one if rng.random() < 0.9 else self.variable("v"), self.node()
        elif roll < 0.9:
            verb = rng.choice(
                [
                    f"{one}/{other}",
                    f"{one}/^{other}",
                    f"^{one}",
                    f"{one}|{other}",
                    f"{one}|^{other}",
                ]
            )
            object = self.node()
        else:
            verb = rng.choice(
                [
                    "{0}+",
                    "({0}|^{1})+",
                    "({0}/{1})+",
                    "!(a|:n|:s|:t|:x|{0})",
                    "{0}*",
                    "{0}?",
                    "({0}/{1}?)*",
                ]
            )
            verb, subject, object = verb.format(one, other), self.node(False), self.node(False)
            if self.graphs:
                subject, object = self.variable("ab"), self.variable("bc")
            if verb[-1] in "*?" and self.links:  # it tells the spellings of its ends apart
                test = "".join(
                    f" FILTER (BOUND({self.read(end)}))"
                    for end in (subject, object)
                    if end[0] == "?"
                )
        names = {term for term in (subject, verb, object) if term[0] == "?" and term[1] != "_"}
        return Part(f"«{subject} {verb} {object}»{test}", names, set(names))

    def group(self, depth, outer=frozenset()):
        rng, part = self.rng, self.triple() if self.rng.random() < 0.92 else Part("")
        operators = "triple triple filter filter bind values"
        if depth:
            operators += " optional optional union minus exists exists nested subquery grouped"
        for operator in rng.choices(
            (operators + " graph" * 3 * self.graphs).split(),
            k=rng.choice([0, 1, 1, 2, 2, 3][: depth + 4]),
        ):
            new = self.element(operator, max(depth - 1, 0), part.scope, outer)
            part = Part(
                f"{part.text} {new.text}", part.scope | new.scope, part.required | new.required
            )
        return part

    def element(self, operator, depth, scope, outer):
        rng, seen = self.rng, scope | outer
        if operator == "triple":
            return self.triple()
        if operator == "filter":
            return Part(f"FILTER ({self.test(seen, 2)})")
        if operator == "bind":
            name = f"?e{next(self.numbers)}"
            return Part(f"BIND ({self.value(seen, 2)} AS {self.read(name)})", {name}, {name})
        if operator == "values":
            names = list(
                dict.fromkeys(self.read(self.variable("abnx")) for _ in range(rng.randint(1, 2)))
            )
            pools = [
                [*SORTS.get(name[1], THINGS), "UNDEF", "UNDEF"] + [":absent"] * (name[1] == "x")
                for name in names
            ]
            rows = " ".join(
                f"({' '.join(map(rng.choice, pools))})" for _ in range(rng.randint(1, 4))
            )
            return Part(f"VALUES ({' '.join(names)}) {{ {rows} }}", set(names), set(names))
        if operator in ("subquery", "grouped"):
            return getattr(self, operator)(depth)
        self.tested += operator == "exists"
        inner = self.group(depth, seen if operator in ("optional", "exists") else outer)
        self.tested -= operator == "exists"
        if operator == "minus" and self.tested:  # there, Oxigraph takes any two sides to overlap
            return Part(
                f"«?a a ?k» MINUS {{ «?a :p ?b» {{ {inner.text} }} }}", {"?a", "?k"}, {"?a", "?k"}
            )
        if operator == "union":
            other = self.group(depth, outer)
            text = f"{{ {inner.text} }} UNION {{ {other.text} }}"
            return Part(text, inner.scope | other.scope, inner.required | other.required)
        if operator == "exists":
            test = f"{rng.choice(['', 'NOT '])}EXISTS {{ {inner.text} }}"
            return Part(
                f"FILTER ({test} || {self.test(seen, 1)})"
                if rng.random() < 0.25
                else f"FILTER {test}"
            )
        if operator == "graph":
            name = rng.choice(["?g", "?g", ":g0", ":g1"])
            names = inner.scope | {name} - {":g0", ":g1"}
            return Part(
                f"GRAPH {name} {{ {inner.text} }}", names, inner.required | names - inner.scope
            )
        text = f"{operator.upper().replace('NESTED', '')} {{ {inner.text} }}"
        return Part(
            text,
            set() if operator == "minus" else inner.scope,
            inner.required if operator == "nested" else set(),
        )

    def apart(self, depth):
        """A subquery's body.

        Where spellings matter, all that it shares with the rest is projected.
        """
        outer, self.suffix = self.suffix, str(next(self.numbers))
        part, self.suffix = self.group(depth), outer
        if not self.links:
            return part
        own = str(next(self.numbers))
        kept = {name for name in sorted(part.scope) if self.rng.random() < 0.6}

        def rename(name):
            return name if name in kept or name[1] == "_" else f"{name}_{own}"

        self.spelled |= set(map(rename, self.spelled))
        text = re.sub(r"\?\w+", lambda m: rename(m[0]), part.text)
        return Part(text, set(map(rename, part.scope)), set(map(rename, part.required)))

    def subquery(self, depth):
        rng, before, self.spelled = self.rng, self.spelled, set()
        part = self.apart(depth)
        header, order, limit = (
            [n for n in sorted(part.scope) if rng.random() < 0.7] or ["?a"],
            "",
            "",
        )
        if rng.random() < 0.4 and not self.links and (sortable := self.sortable(part.scope)):
            header, order, limit = self.top(sortable)
        return self.selected(
            part,
            before,
            header,
            f"{rng.choice(['', 'DISTINCT '])}{' '.join(header)}",
            f"{order} {limit}",
        )

    def grouped(self, depth):
        rng, before, self.spelled = self.rng, self.spelled, set()
        part = self.apart(depth)
        names = sorted(part.scope) or [f"?a{next(self.numbers)}"]
        keys = [
            self.read(name) for name in rng.sample(names, min(len(names), rng.choice([0, 1, 1, 2])))
        ]
        distinct, numbers = rng.choice(["", "", "DISTINCT "]), [n for n in names if n[1] == "n"]
        choices = [
            ("COUNT({}{})", names),
            ("COUNT({}{})", names),
            ("SUM({}{})", numbers),
            ("AVG({}{})", numbers),
        ]
        choices += [(f"{word}({{}}{{}})", self.sortable(names)) for word in ("MIN", "MAX")]
        choices += [
            ('STRLEN(GROUP_CONCAT({}{}; SEPARATOR = "--"))', [n for n in names if n[1] == "s"])
        ]
        form, operands = rng.choice([choice for choice in choices if choice[1]])
        call = (
            "COUNT(*)"
            if rng.random() < 0.25
            else form.format(distinct, self.read(rng.choice(operands)))
        )
        having = f"HAVING (COUNT(*) {rng.choice('<>')} {rng.randint(1, 3)})" * (rng.random() < 0.2)
        if having or not re.match(r"MIN|MAX|.*DISTINCT", call):
            self.spelled |= set(re.findall(r"\?\w+", part.text))
            part.text = part.text.replace("«", "« ")
        name = self.read(f"?e{next(self.numbers)}")
        part.required.add(name)
        after = f"GROUP BY {' '.join(keys)}" * bool(keys) + f" {having}"
        return self.selected(
            part, before, [*keys, name], f"{' '.join(keys)} ({call} AS {name})", after
        )

    def selected(self, part, before, header, clause, after):
        text = f"{{ SELECT {clause} {{ {part.text} }} {after} }}"
        if self.links:
            mentioned = set(re.findall(r"\?\w+", text))
            for name in sorted(mentioned - set(header)):
                if name[1] != "_" and "_" not in name:
                    new = f"{name}_{next(self.numbers)}"
                    text = re.sub(re.escape(name) + r"\b", new, text)
                    self.spelled |= {new} if name in self.spelled else set()
        self.spelled = before | (self.spelled & set(re.findall(r"\?\w+", text)))
        return Part(text, set(header), part.required & set(header))

    def read(self, name):
        self.spelled.add(name)
        return name

    def term(self, scope, letters="abcnnstxxev"):
        names = [name for name in sorted(scope) if name[1] in letters]
        if names and self.rng.random() < 0.8:
            return self.read(self.rng.choice(names))
        if self.rng.random() < 0.1:
            return self.read(self.variable(letters.replace("e", "")))
        return self.rng.choice(SORTS.get(self.rng.choice(letters), THINGS))

    def value(self, scope, depth, letters="abcnnstxxev"):
        if not depth or self.rng.random() < 0.3:
            return self.term(scope, letters)
        forms = {
            "n": (
                "(N + N)|(N - N)|(N * N)|(N /"
                " 4)|(-(N))|STRLEN(S)|ABS(N)|FLOOR(N)|YEAR(D)|xsd:integer(V)"
            ),
            "s": (
                'STR(V)|LANG(V)|CONCAT(S, S)|UCASE(S)|LCASE(S)|SUBSTR(S, 2)|REPLACE(S, "a",'
                ' "$0-b")|STRLANG(S, "en")'
            ),
            "x": (
                "(D - D)|(X - 'P1D'^^xsd:dayTimeDuration)|IF(T, V, V)|COALESCE(V, V)|DATATYPE(V)"
                "|(T)|STRDT(S, :unit)"
            ),
        }
        return self.filled(
            self.rng.choice(
                forms[letters[0] if letters[0] in "ns" else self.rng.choice("nsx")].split("|")
            ),
            scope,
            depth,
        )

    def test(self, scope, depth):
        forms = [
            *(
                "V = V",
                "V != V",
                "N < N",
                "N >= N",
                "S < S",
                "D <= D",
                "X > X",
                "V IN (V, V)",
                "V NOT IN (V)",
            ),
            *(
                "sameTerm(V, V)",
                "isIRI(V)",
                "isBlank(V)",
                "isLiteral(V)",
                "isNumeric(V)",
                "BOUND(B)",
                "!BOUND(B)",
            ),
            *(
                "STRSTARTS(S, S)",
                "CONTAINS(S, S)",
                "STRENDS(S, S)",
                'REGEX(S, "^a|b$", "i")',
                'REGEX(S, "\\\\w\\\\s")',
            ),
            *(
                'langMatches(LANG(V), "fr")',
                "(N)",
                *["(T) && (T)", "(T) || (T)", "!(T)"] * 2 * bool(depth),
            ),
        ]
        return self.filled(self.rng.choice(forms), scope, depth)

    def filled(self, form, scope, depth):
        below = max(depth - 1, 0)
        makers = {
            "N": lambda: self.value(scope, below, "nnn" if form == "(N)" else "nnnx"),
            "S": lambda: self.value(scope, below, "ssx"),
            "V": lambda: self.value(scope, below),
            "D": lambda: self.term(scope, "t"),
            "X": lambda: self.term(scope, "x"),
            "B": lambda: self.read(self.rng.choice([*sorted(scope), "?c"])),
            "T": lambda: self.test(scope, below),
        }
        return re.sub(r"\b[NSVDXBT]\b", lambda match: makers[match[0]](), form)
