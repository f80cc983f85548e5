"""Analyses the rules for `rps check`: which ways of answering queries will give all answers.

For example, it reports whether applying the rules always terminates, and whether queries can be
rewritten to plain SPARQL that needs no reasoner.
"""

from rps.checking.report import Report
from rps.errors import NotRewritable, TooLarge
from rps.logic.acyclicity import null_cycle
from rps.logic.budget import Budget
from rps.logic.classes import FINITE_UNIONS, classify
from rps.logic.goals import Goals
from rps.logic.harmless import beyond_linear, harmful_pairs
from rps.logic.planning import plan_model
from rps.logic.predicates import answer
from rps.logic.rules import Atom, Rule, Theory, blame, generic, variables
from rps.logic.unique_names import linking
from rps.logic.views import View, views_in
from rps.rewriting.profile import Profile
from rps.rewriting.rewriter import Rewriter

_SECONDS = 10.0  # the time limit for each verdict that has to combine the rules with each other


def judge(theory: Theory, has_links: bool, report: Report) -> None:
    """Fill in the parts of the `rps check` report that describe the rules in `theory`.

    - `rules`: how many rules come from mappings, axioms and rule files, and how many are negative.
    - `classes`: which known families of rules, such as guarded rules, they belong to.
    - `harmless`: whether the axioms are in the OWL fragment that `rps.logic.harmless` defines.
    - `strategies`: whether each way of answering a query gives all the answers.

    `has_links` says whether the data has owl:sameAs links, which rule out some query rewritings.
    """
    rules = theory.rules
    axioms = [rule for rule in rules if rule.origins[0].startswith("axiom")]
    of_files = sum(rule.origins[0].startswith("rule") for rule in rules)
    mappings = sum(rule.mapping for rule in rules)
    report.rules = {
        "from mappings": mappings,
        "from axioms": len(axioms),
        "from rule files": of_files,
        "negative": len(theory.constraints) - theory.has_top,
    }
    report.classes = classify([*rules, *map(_as_join, views_in(rules))])
    report.harmless = _harmless(axioms) if axioms else None
    ends = null_cycle(rules) is None
    finite = next((name for name in FINITE_UNIONS if not report.classes[name]), None)
    in_the_way = plan_model(rules, _SECONDS).in_the_way
    has_links = has_links or bool(linking(rules))
    chasing = "the chase may not end; it stops at --max-depth, and says so"
    querying = f"exact unless it warns that these got in the way:{blame(in_the_way)}"
    exact = (
        "exact unless it warns of an axiom that is not used in full" if theory.unused else "exact"
    )
    unions = "depends on the query; each is tried within --max-size and --max-time"
    if has_links:
        unions = "refused: they cannot follow sameAs links"
    elif views_in(rules):
        unions = "refused for the queries that reach a test, a computed term or a negation"
    elif finite:
        unions = f"exists for every conjunctive query, since the rules are {finite}"
    report.strategies = {
        "materialize": "the chase ends" if ends else chasing,
        "query": querying if in_the_way else exact,
        "--to sparql": _paths(theory),
        "--to ucq, ndl": unions,
    }


def _as_join(view: View) -> Rule:
    """Approximate part of a mapping's WHERE (`view`) by a rule that just joins its triple patterns.

    The checks that classify rules do not understand FILTER, OPTIONAL or BIND, so they are given
    this rule instead. A computed variable, such as one from BIND, becomes a constant.
    """
    computed = {*view.definition.header} - {*variables(view.leaves)}
    head = view.atom.under(dict.fromkeys(computed, '""'))
    return Rule(tuple(view.leaves), (head,), (view.definition.origin,))


def _harmless(axioms: list[Rule]) -> str:
    """Return the report's verdict on whether the ontology is "harmless": yes or no, with any cause.

    Harmless linear ELHI is a fragment of OWL, defined in `rps.logic.harmless`. The verdict is only
    shown by `rps check`, and no reasoning relies on it.
    """
    if pair := next(harmful_pairs(axioms), None):
        return f"no: one role is included in the inverse of the other, in{blame(pair)}"
    beyond = beyond_linear(axioms)
    return f"yes, but the ontology is not linear ELHI:{blame(beyond[:1])}" if beyond else "yes"


def _paths(theory: Theory) -> str:
    """Return a sentence that says whether all recursive rules can be written as property paths.

    For example, a transitive :p can be written as `:p+`. The check tries to rewrite a query that
    reads every derived class and property. `rps check` shows the sentence.
    """
    written = dict.fromkeys(
        atom.relation for rule in theory.rules for atom in rule.head if not atom.is_helper
    )
    goal = Atom(answer(), ())
    goals = Goals([goal], [Rule((generic(relation),), (goal,)) for relation in written])
    try:
        Rewriter(
            goals, theory.rules, Profile(prune=False), Budget(seconds=_SECONDS), theory.has_top
        ).solve_recursions()
    except TooLarge:
        return "depends on the query; the rules are too many to decide that for all queries at once"
    except NotRewritable as refusal:
        return f"refused for the queries that reach this: {refusal}"
    return "every recursion of the rules has a form as a property path"
