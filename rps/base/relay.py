"""The deadline and the Via header that `rps serve` sets for a query that it runs for a client."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Relay:
    """The deadline and the HTTP Via header for the outgoing requests that answer one query.

    `rps serve` sets both when it runs a query for a client.
    """

    via: str = ""  # the HTTP header Via, which lists the servers that the query has come through
    deadline: float = math.inf  # when the requests stop, on the monotonic clock


DIRECT = Relay()  # for a call that comes through no server
