"""Rules that find violations of owl:differentFrom and owl:AllDifferent.

The rules read ordinary triples, so they check such statements in the data and in ontologies alike.
`DIFFERENT` holds the constraints, and `LIST_CELLS` the rules that find a member listed twice.
"""

from rps.logic.predicates import Guard, Helper
from rps.logic.rules import Atom, Rule
from sparql.terms import OWL, RDF

_CELL = Helper("cell")  # relates an owl:AllDifferent to each node of its RDF list
_GROUP = Atom(f"<{OWL}AllDifferent>", ("?group",))
_ORIGIN = ("the members of an owl:AllDifferent differ",)

LIST_CELLS = [
    *(
        Rule((_GROUP, Atom(f"<{OWL}{name}>", ends)), (Atom(_CELL, ends),), _ORIGIN)
        for name in ("members", "distinctMembers")
        for ends in [("?group", "?cell")]
    ),
    Rule(
        (Atom(_CELL, ("?group", "?cell")), Atom(f"<{RDF}rest>", ("?cell", "?next"))),
        (Atom(_CELL, ("?group", "?next")),),
        _ORIGIN,
    ),
]
_TWICE = (
    *(Atom(f"<{RDF}first>", (cell, "?x")) for cell in ("?one", "?other")),
    *(Atom(_CELL, ("?group", cell)) for cell in ("?one", "?other")),
    Atom(Guard.DIFFERENT, ("?one", "?other")),
)
DIFFERENT = [
    Rule(
        (Atom(f"<{OWL}differentFrom>", ("?x", "?x")),), (), ("nothing is owl:differentFrom itself",)
    ),
    Rule((Atom(Helper("twice"), ("?x",)),), (), _ORIGIN),
]
LIST_CELLS.append(Rule(_TWICE, DIFFERENT[1].body, _ORIGIN))
