"""HTTP Basic (RFC 7617) and Digest (RFC 7616) authentication.

urllib's Digest handler lacks SHA-256 before Python 3.14, and reads only a reply's first challenge.
"""

import base64
import hashlib
import re
import secrets
from collections.abc import Iterator, Mapping
from itertools import count
from typing import NamedTuple

# The name in hashlib of each Digest algorithm, from the weakest to the strongest.
_ALGORITHMS = {"MD5": "md5", "SHA": "sha1", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_SCHEME_OR_FIELD = re.compile(r'([\w!#$%&*+.^`|~-]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]*)))?')


class Login(NamedTuple):
    """A user's name and password."""

    name: str
    password: str
    digest: bool = False  # never send the password as Basic

    @property
    def basic(self) -> str:
        """Return the value of the Authorization header for Basic authentication."""
        return basic(f"{self.name}:{self.password}".encode())


def basic(name_and_password: bytes) -> str:
    """Return the value of a header that carries `name:password` as Basic credentials."""
    return "Basic " + base64.b64encode(name_and_password).decode()


class Digest:
    """A server's Digest challenge. Several requests may answer the same challenge."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self._fields = fields
        self._uses = count(1)

    @property
    def is_stale(self) -> bool:
        """Return whether the server refused the last answer only because its nonce was old."""
        return self._fields.get("stale", "").lower() == "true"

    def answer(self, login: Login, method: str, target: str, body: bytes) -> str:
        """Return the value of the Authorization header. `target` is the URL's path and query."""
        fields, name = self._fields, _as_header(login.name)
        realm, nonce = fields.get("realm", ""), fields["nonce"]
        use, own_nonce = f"{next(self._uses):08x}", secrets.token_hex(16)
        secret = self._hash(name, realm, _as_header(login.password))
        if fields.get("algorithm", "").lower().endswith("-sess"):
            secret = self._hash(secret, nonce, own_nonce)
        offered = re.findall(r"[\w-]+", fields.get("qop", "").lower())
        protection = "auth-int" if offered == ["auth-int"] else "auth"
        signed_body = [self._hash(body.decode("latin-1"))] if protection == "auth-int" else []
        request = self._hash(method, target, *signed_body)
        counters = (use, own_nonce, protection) if offered else ()
        hides_name = fields.get("userhash", "").lower() == "true"
        parts = {
            "username": _quoted(self._hash(name, realm) if hides_name else name),
            "realm": _quoted(realm),
            "nonce": _quoted(nonce),
            "uri": _quoted(target),
            "response": _quoted(self._hash(secret, nonce, *counters, request)),
        }
        if offered:
            parts |= {"qop": protection, "nc": use, "cnonce": _quoted(own_nonce)}
        if "opaque" in fields:
            parts["opaque"] = _quoted(fields["opaque"])
        if "algorithm" in fields:
            parts["algorithm"] = fields["algorithm"]
        if hides_name:
            parts["userhash"] = "true"
        return "Digest " + ", ".join(f"{key}={value}" for key, value in parts.items())

    def _hash(self, *parts: str) -> str:
        function = _ALGORITHMS[_algorithm(self._fields)]
        return hashlib.new(function, ":".join(parts).encode("latin-1")).hexdigest()


def strongest_digest(header: str) -> Digest | None:
    """Return the strongest Digest challenge of a WWW-Authenticate header that can be answered."""
    known = [name for name, own in _ALGORITHMS.items() if own in hashlib.algorithms_available]
    usable = [
        fields
        for scheme, fields in _challenges(header)
        if scheme == "digest" and "nonce" in fields and _algorithm(fields) in known
    ]
    if not usable:
        return None
    return Digest(max(usable, key=lambda fields: known.index(_algorithm(fields))))


def _challenges(header: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the scheme and the fields of each challenge.

    >>> list(_challenges('Basic realm="a, b", Digest nonce=n'))
    [('basic', {'realm': 'a, b'}), ('digest', {'nonce': 'n'})]
    """
    scheme, fields = "", dict[str, str]()
    for found in _SCHEME_OR_FIELD.finditer(header):
        word, quoted, bare = found.groups()
        if quoted is None and bare is None:
            if scheme:
                yield scheme, fields
            scheme, fields = word.lower(), {}
        else:
            fields[word.lower()] = bare if quoted is None else re.sub(r"\\(.)", r"\1", quoted)
    if scheme:
        yield scheme, fields


def _algorithm(fields: Mapping[str, str]) -> str:
    return fields.get("algorithm", "MD5").upper().removesuffix("-SESS")


def _as_header(text: str) -> str:
    """Return the text's UTF-8 bytes as Latin-1 characters, which is how headers hold bytes."""
    return text.encode().decode("latin-1")


def _quoted(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'
