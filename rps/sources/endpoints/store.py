"""Queries the triple store behind an endpoint, and undoes its known changes to literals."""

import re
import threading
from collections.abc import Callable
from itertools import chain
from typing import TypeAlias

from rps.sources.endpoints import virtuoso
from rps.sources.endpoints.habits import Habits, ask_habits
from sparql.client import Client, Select
from sparql.datatypes import DECIMAL, is_typed
from sparql.replies import is_unreadable, why_unreadable
from sparql.results import Table
from sparql.terms import XSD, Term, is_literal, literal, split_literal
from sparql.transport import Endpoint, Reply

# Takes a problem, worded to follow the peer's name, and an example of the problem.
Warn: TypeAlias = Callable[[str, str], None]

BATCH = 200  # keys in one VALUES clause
_INT = f"^^<{XSD}int>"
_DOUBLE_AS_DECIMAL = re.compile(rf'"(-?[0-9.]+[eE][+-]?[0-9]+|-?INF|NaN)"\^\^<{DECIMAL}>')


class RemoteStore:
    """A client for an endpoint, which remembers the triple store's quirks from call to call."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.client = Client(endpoint, self._observe)
        self.is_virtuoso = False  # known from its first reply on
        self.takes_paths = True  # until the store has failed on a property path
        self.batch = BATCH  # halved when it refuses a request for its size
        self._habits: Habits | None = None
        self._lock = threading.Lock()

    def habits(self) -> Habits:
        """Return how the store treats literals. The first use costs a request."""
        with self._lock:
            if self._habits is None:
                self._habits = Habits() if self.is_virtuoso else ask_habits(self.client)
        # The request may only now have shown that the store is Virtuoso, whose trials mislead.
        return virtuoso.HABITS if self.is_virtuoso else self._habits

    def select(self, query: Select, warn: Warn) -> Table:
        """Run a query, undo the store's changes to literals, and drop rows with invalid terms."""
        table = self.client.select(query)
        if self.is_virtuoso:
            table = virtuoso.with_all_digits(query, table, self.client.select)
        return self.read(table, warn)

    def read(self, table: Table, warn: Warn) -> Table:
        """Clean a reply: undo the store's changes to literals; drop rows with bad terms."""
        least = min(filter(None, chain.from_iterable(table.rows)), default=None)
        if not least or not (is_unreadable(least) or is_literal(least)):  # both sort before IRIs
            return table
        rows, terms = table.rows, set(filter(None, chain.from_iterable(table.rows)))
        if unreadable := set(filter(is_unreadable, terms)):
            rows = [row for row in rows if unreadable.isdisjoint(row)]
            warn(
                "has terms that cannot be read, and each row with one is left out; correct them in"
                " the store",
                why_unreadable(self.client.endpoint.without_secrets(min(unreadable))),
            )
        forms = ((term, self._standard_form(term)) for term in terms if is_typed(term))
        if changed := {term: form for term, form in forms if form != term}:
            rows = [tuple([term and changed.get(term, term) for term in row]) for row in rows]
        return Table(table.variables, rows)

    def _standard_form(self, term: Term) -> Term:
        """Return a typed literal with the store's known changes to it undone."""
        if self.is_virtuoso:
            return virtuoso.standard_form(term)
        if term.endswith(_INT) and self.habits().calls_integers_int:
            return literal(split_literal(term)[0], XSD + "integer")
        if _DOUBLE_AS_DECIMAL.fullmatch(term) and self.habits().calls_doubles_decimal:
            return literal(split_literal(term)[0], XSD + "double")
        return term

    def _observe(self, reply: Reply) -> None:
        self.is_virtuoso |= virtuoso.has_sent(reply)
