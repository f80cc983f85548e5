"""Builds the address of an endpoint peer, with the credentials that the environment holds."""

import os
import re

from rps.base.options import Peer
from rps.errors import InputError
from sparql.logins import Login
from sparql.transport import AGENT, Endpoint


def endpoint_of(peer: Peer) -> Endpoint:
    """Return the endpoint of a peer, with the credentials from its environment variables."""
    assert peer.endpoint is not None
    headers = {name: _secret(peer, variable) for name, variable in peer.headers_env.items()}
    login, agent = None, peer.user_agent or AGENT
    if peer.token_env:
        headers["Authorization"] = f"Bearer {_secret(peer, peer.token_env)}"
    if peer.username_env and peer.password_env:
        name, password = (_secret(peer, v, True) for v in (peer.username_env, peer.password_env))
        login = Login(name, password, peer.digest)
    if wrapper := peer.wrapper:
        headers |= wrapper.customHttpHeaders
        agent = agent if wrapper.agent.startswith("sparqlwrapper ") else wrapper.agent
        if wrapper.user and wrapper.passwd:
            login = Login(wrapper.user, wrapper.passwd, wrapper.http_auth == "DIGEST")
    method = peer.method and peer.method.upper()
    return Endpoint(peer.endpoint, peer.graphs, peer.timeout, login, headers, agent, method)


def _secret(peer: Peer, variable: str, is_encoded: bool = False) -> str:
    """Return the credential in the environment variable `variable`, or raise InputError.

    It must be ASCII, as an HTTP header requires, unless the caller will encode it (`is_encoded`).
    """
    value = os.environ.get(variable, "").strip("\r\n")
    if not value or not (is_encoded or value.isascii()) or re.search(r"[\x00-\x1f\x7f]", value):
        problem = "holds a character that no header can carry" if value else "is not set"
        raise InputError(
            f"peer '{peer.name}': the environment variable {variable} {problem}; set it to the"
            " credential"
        )
    return value
