"""The naive chase that every reasoning path is checked against. It shares no code with the product.

A fact is a tuple: ("t", s, p, o) for a triple, or a predicate and its arguments. Terms are written
as in N-Triples, variables start with "?", and nulls with "~m" (from a mapping) or "~r" (from an
axiom or rule). sameAs is plain copying, and every rule is matched against every fact in every
round.
"""

from dataclasses import dataclass
from itertools import count, permutations

import pyoxigraph as ox

TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
SAME = "<http://www.w3.org/2002/07/owl#sameAs>"


class TooBig(Exception):
    pass


@dataclass(frozen=True)
class Tgd:
    body: tuple
    head: tuple
    mapping: bool = False
    distinct: tuple = ()  # two variables that are equated: linked, or a null is a literal
    negated: tuple = ()  # atoms that must have no match; all that they read must be complete
    unique_names: bool = False  # the equated variables are never linked; a null is the other term


def variables(atoms):
    return sorted({term for atom in atoms for term in atom[1:] if term[0] == "?"})


def open_ended(atom):
    """A variable stands for the predicate or the class.

    Such an atom sees no null of an axiom or rule.
    """
    return atom[0] == "t" and (atom[2][0] == "?" or (atom[2] == TYPE and atom[3][0] == "?"))


def matches(atoms, facts, binding=None):
    rows = [binding or {}]
    for atom in atoms:
        candidates = [
            fact
            for fact in facts
            if len(fact) == len(atom)
            and all(term[0] == "?" or term == value for term, value in zip(atom, fact, strict=True))
            and not (open_ended(atom) and any(value.startswith("~r") for value in fact))
        ]
        if len(rows) * len(candidates) > 300_000:
            raise TooBig
        rows = [
            new
            for row in rows
            for fact in candidates
            if (new := _extended(row, atom, fact)) is not None
        ]
    return rows


def _extended(row, atom, fact):
    new = dict(row)
    fits = all(
        term[0] != "?" or new.setdefault(term, value) == value
        for term, value in zip(atom, fact, strict=True)
    )
    return new if fits else None


def chase(facts, tgds, depth=4, limit=1500):
    """The Skolem chase, with the nulls of axioms and rules nested at most `depth` deep."""
    facts, level, nulls = set(facts), {}, {}
    while True:
        new = _equal_copies(facts)
        for number, tgd in enumerate(tgds):
            frontier = [name for name in variables(tgd.head) if name in variables(tgd.body)]
            fresh = [name for name in variables(tgd.head) if name not in frontier]
            for row in matches(tgd.body, facts):
                values = tuple(row[name] for name in frontier)
                below = 1 + max((level.get(value, 0) for value in values), default=0)
                if tgd.mapping and any(value[0] not in '<"' for value in values):
                    continue
                ends = sorted({row[name] for name in tgd.distinct})
                if ends and tgd.unique_names:
                    pairs = [pair for pair in permutations(ends, 2) if pair[1][0] == "~"]
                    new.update(*(_as_value(facts, *pair) for pair in pairs))
                    continue
                if ends and (len(ends) == 1 or ends[0][0] == '"'):
                    new |= _as_value(facts, *ends) if ends[-1][0] == "~" and ends[1:] else set()
                    continue
                if any(matches([atom], facts, row) for atom in tgd.negated):
                    continue
                if fresh and below > depth and not tgd.mapping:
                    continue
                for name in fresh:
                    row[name] = nulls.setdefault(
                        (number, values, name), f"~{'m' if tgd.mapping else 'r'}{len(nulls)}"
                    )
                    level[row[name]] = 0 if tgd.mapping else below
                new |= {tuple(row.get(term, term) for term in atom) for atom in tgd.head}
        if new <= facts:
            return facts
        facts |= new
        if len(facts) > limit:
            raise TooBig


def integrated(facts, tgds, limit=1500):
    """The triples of the restricted chase, in rounds. Only mappings may have existential variables.

    Rules that make no node run to their end. Then all heads that do not hold yet fire together,
    once for each head and tuple of entities.
    """
    making = [tgd for tgd in tgds if not set(variables(tgd.head)) <= set(variables(tgd.body))]
    made = count()
    while True:
        facts = chase(facts, [tgd for tgd in tgds if tgd not in making], limit=limit)
        least, heads = least_spellings(facts), {}
        for tgd in making:
            frontier = [name for name in variables(tgd.head) if name in variables(tgd.body)]
            for row in matches(tgd.body, facts):
                given = {name: least.get(row[name], row[name]) for name in frontier}
                if all(term[0] in '<"' for term in given.values()) and not matches(
                    tgd.head, facts, given
                ):
                    heads.setdefault(_firing(tgd.head, given, least), (tgd.head, given))
        if not heads:
            return {f[1:] for f in facts if f[0] == "t" and f[1][0] != '"' and f[2][0] == "<"}
        for head, given in heads.values():
            row = {name: given.get(name) or f"~m{next(made)}" for name in variables(head)}
            facts |= {tuple(row.get(term, term) for term in atom) for atom in head}


def constructed(triples, select, template, keep_blanks):
    """With what a template makes of each solution that Oxigraph finds, in every spelling.

    `select` may call `:least`, which holds of one spelling of each entity.
    """
    facts = {("t", *triple) for triple in triples}
    least, store = least_spellings(facts), ox.Store()
    lines = "".join(f"{' '.join(triple)} .\n" for triple in triples).replace("~m", "_:made")
    store.extend(ox.parse(lines, ox.RdfFormat.N_TRIPLES))
    test = {
        ox.NamedNode("http://example.org/least"): lambda term: ox.Literal(
            least.get(str(term), str(term)) == str(term)
        )
    }
    for number, row in enumerate(store.query(select, custom_functions=test)):
        if number > 3000:
            raise TooBig
        for triple in template:
            terms = [row[term[1:]] if term[0] == "?" else term for term in triple]
            terms = [str(term).replace("_:made", "~m") for term in terms if term is not None]
            crosses = keep_blanks or all(least.get(term, term)[0] in '<"' for term in terms)
            if len(terms) == 3 and crosses and terms[0][0] != '"':
                facts.add(("t", *terms))
    return {fact[1:] for fact in chase(facts, [])}


def _firing(head, given, least):
    """The head and its frontier's values, in a form that variables' names do not change."""
    forms = []
    for atoms in permutations(head):
        names = list(dict.fromkeys(term for atom in atoms for term in atom if term[0] == "?"))
        numbers = {name: f"?{i}{name in given}" for i, name in enumerate(names)}
        shape = tuple(tuple(numbers.get(t) or least.get(t, t) for t in atom) for atom in atoms)
        forms.append((shape, tuple(given.get(name, "") for name in names)))
    return min(forms)


def least_spellings(facts):
    """For each member of a sameAs group, the group's least IRI, or else blank node."""
    links = [(f[1], f[3]) for f in facts if f[0] == "t" and f[2] == SAME and '"' not in f[1] + f[3]]
    return {term: min(other for one, other in links if one == term) for term, _ in links}


def partial_answers(atoms, kept, facts):
    """A row of `kept` for each match, in which only other variables match unnamed elements.

    A match with some counts once, and only if no other binds more and agrees with it.
    """
    names = variables(atoms)
    rows = {
        tuple(None if row[n][:2] == "~r" else row[n] for n in names)
        for row in matches(atoms, facts)
    }
    rows = [row for row in rows if all(row[names.index(name)] for name in kept)]

    def is_beaten(row):
        return any(
            o != row and all(a in (None, b) for a, b in zip(row, o, strict=True)) for o in rows
        )

    return [tuple(row[names.index(name)] for name in kept) for row in rows if not is_beaten(row)]


def _as_value(facts, literal, null):
    if any(f[:3] == ("t", null, SAME) and f[3][0] != "~" for f in facts):
        raise TooBig  # a literal is no IRI, and nothing is said of the answers after a clash
    held = (fact for fact in facts if null in fact and SAME not in fact)
    return {tuple(literal if term == null else term for term in fact) for fact in held}


def _equal_copies(facts):
    same = {}
    for fact in facts:
        if fact[0] == "t" and fact[2] == SAME and fact[1][0] != '"' and fact[3][0] != '"':
            same.setdefault(fact[1], set()).add(fact[3])
            same.setdefault(fact[3], set()).add(fact[1])
    return {
        (*fact[:i], other, *fact[i + 1 :])
        for fact in facts
        for i, term in enumerate(fact)
        for other in same.get(term, ())
    }


def answers(atoms, selected, facts):
    rows = {tuple(row[name] for name in selected) for row in matches(atoms, facts)}
    return {row for row in rows if not any(value[0] == "~" for value in row)}


def path_pairs(path, facts, ends=()):
    """The pairs that a path joins.

    A path is an IRI, or an operator with its operands: / | ^ + * ? !
    """
    triples = {fact[1:] for fact in facts if fact[0] == "t"}
    if isinstance(path, str):
        return {(s, o) for s, p, o in triples if p == path}
    if path[0] == "!":
        return {(s, o) for s, p, o in triples if p != path[1]}
    first, *others = (path_pairs(part, facts, ends) for part in path[1:])
    if path[0] in "^|/":
        turned = {(b, a) for a, b in first}
        return (
            turned
            if not others
            else first | others[0]
            if path[0] == "|"
            else _composed(first, others[0])
        )
    while path[0] in "+*" and not (longer := _composed(first, first)) <= first:
        first |= longer
    nodes = {term for s, _, o in triples for term in (s, o)} | set(ends)
    return first | {(node, node) for node in nodes if path[0] in "*?"}


def _composed(one, other):
    onward = {}
    for b, c in other:
        onward.setdefault(b, []).append(c)
    return {(a, c) for a, b in one for c in onward.get(b, ())}
