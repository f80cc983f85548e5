"""What a server passes on with a call that it makes for a client."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Relay:
    """The header and the deadline that apply to one call's requests to live peers."""

    via: str = ""  # the HTTP header Via, which lists the servers that the query has come through
    deadline: float = math.inf  # when the requests stop, on the monotonic clock


DIRECT = Relay()  # for a call that comes through no server
