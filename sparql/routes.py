"""Chooses the proxy and the trusted certificates with which to reach a URL.

Both come from the environment variables that curl and Requests read.
"""

import os
import threading
import urllib.request
from typing import Any
from urllib.parse import unquote, unquote_to_bytes, urlsplit

import urllib3

from sparql.errors import EndpointError
from sparql.exchange import Pool, SecurePool
from sparql.logins import basic

PARALLEL = 4  # requests to one endpoint at a time
_BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")  # OpenSSL itself reads SSL_CERT_FILE


class Routes:
    """The open connections to an endpoint, and to each server that it redirects to."""

    def __init__(self) -> None:
        self._pools: dict[tuple[str, str], urllib3.PoolManager] = {}
        self._lock = threading.Lock()

    def to(self, url: str) -> urllib3.PoolManager:
        """Return the connection pool for the URL's scheme and host, creating it on first use."""
        scheme, host = urlsplit(url)[:2]
        with self._lock:
            if (scheme, host) not in self._pools:
                self._pools[scheme, host] = _pools(scheme, host)
            return self._pools[scheme, host]


def proxy_secrets() -> list[str]:
    """Return the passwords of the proxies, in each form in which a message could hold them."""
    found = []
    for proxy in urllib.request.getproxies().values():
        login = _split_login(proxy)[0]
        if password := login.partition(":")[2]:
            found += [basic(unquote_to_bytes(login)), password, unquote(password)]
    return found


def _pools(scheme: str, host: str) -> urllib3.PoolManager:
    proxies = urllib.request.getproxies()
    proxy = proxies.get(scheme) or proxies.get("all")
    if proxy and not urllib.request.proxy_bypass(host):
        pools: urllib3.PoolManager = _through(proxy, scheme)
    else:
        pools = urllib3.PoolManager(maxsize=PARALLEL, **_trusted() if scheme == "https" else {})
    pools.pool_classes_by_scheme = {"http": Pool, "https": SecurePool}
    return pools


def _through(proxy: str, scheme: str) -> urllib3.ProxyManager:
    login, address = _split_login(proxy)
    credentials = unquote_to_bytes(login if ":" in login else f"{login}:")
    headers = {"Proxy-Authorization": basic(credentials)} if login else {}
    trusted = _trusted() if scheme == "https" or address.startswith("https:") else {}
    try:
        return urllib3.ProxyManager(address, proxy_headers=headers, maxsize=PARALLEL, **trusted)
    except ValueError:
        raise EndpointError(
            f"the proxy {address} is no http or https URL; correct {scheme}_proxy or all_proxy,"
            " or list the host in no_proxy"
        ) from None


def _split_login(proxy: str) -> tuple[str, str]:
    """Return a proxy's percent-encoded login, and its URL without the login.

    >>> _split_login("ann:p%40ss@cache:3128")
    ('ann:p%40ss', 'http://cache:3128')
    """
    scheme, _, rest = (proxy if "://" in proxy else f"http://{proxy}").partition("://")
    login, _, address = rest.rpartition("@")
    return login, f"{scheme}://{address}"


def _trusted() -> dict[str, Any]:
    """Return urllib3's arguments for the certificate authorities that the environment names."""
    for variable in _BUNDLES:
        if path := os.environ.get(variable):
            if not os.path.exists(path):
                raise EndpointError(f"{variable} names {path}, which does not exist; correct it")
            return {"ca_cert_dir" if os.path.isdir(path) else "ca_certs": path}
    return {}
