"""Downloads JSON-LD contexts, if the user has asked for that, and caches them on disk."""

import hashlib
import json
import os
import re
import time
from pathlib import Path
from urllib.parse import urljoin

from rps.formats.text import cache_folder
from sparql.errors import EndpointError

MAX_BYTES, MAX_SECONDS = 10_000_000, 20
_ALTERNATE = re.compile(r'<([^>]*)>(?=[^,]*rel="?alternate)(?=[^,]*application/ld\+json)')


def cached(url: str) -> Path:
    """Return the cache file for the JSON-LD context at `url`. The file may not exist yet."""
    return cache_folder() / "contexts" / f"{hashlib.sha256(url.encode()).hexdigest()[:32]}.jsonld"


def fetch(url: str) -> None:
    """Download a context into the cache.

    On failure, raise ValueError or OSError with the cause, and leave any earlier copy in place.
    """
    deadline = time.monotonic() + MAX_SECONDS
    content, alternate = _get(url, deadline)
    if alternate:  # JSON-LD 1.1, section 6.2
        content, _ = _get(alternate, deadline)
    try:
        json.loads(content)["@context"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError('the reply is not JSON with the key "@context"') from None
    (file := cached(url)).parent.mkdir(parents=True, exist_ok=True)
    (draft := file.with_suffix(f".{os.getpid()}")).write_bytes(content)
    draft.replace(file)


def _get(url: str, deadline: float) -> tuple[bytes, str | None]:
    """Return the body at a URL and, if the body is not JSON, any JSON-LD URL in its Link header."""
    from sparql.transport import Endpoint, Transport

    accept = "application/ld+json, application/json;q=0.9, */*;q=0.1"
    try:
        reply = Transport(Endpoint(url, timeout=MAX_SECONDS)).download(accept, deadline, MAX_BYTES)
    except EndpointError as error:
        raise ValueError(error) from None
    except TimeoutError:
        raise ValueError(f"no full reply within {MAX_SECONDS} s") from None
    if reply.status != 200:
        raise ValueError(f"HTTP status {reply.status}")
    link = _ALTERNATE.search(reply.headers.get("Link", ""))
    is_json = "json" in reply.headers.get("Content-Type", "")
    return reply.body, urljoin(url, link[1]) if link and not is_json else None
