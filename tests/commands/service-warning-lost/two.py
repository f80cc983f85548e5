"""Two endpoints on loopback: /up answers from data.ttl, and /down gives 404.

BASE in the command and in local.in becomes their address.
"""

import pathlib
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pyoxigraph as ox

store = ox.Store()
store.load(path="data.ttl")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        path, _, url = self.path.partition("?")
        query = (parse_qs(form) | parse_qs(url))["query"][0]
        body = (
            store.query(query).serialize(format=ox.QueryResultsFormat.JSON)
            if path == "/up"
            else b"gone"
        )
        self.send_response(200 if path == "/up" else 404)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
threading.Thread(target=server.serve_forever, daemon=True).start()
base = f"http://127.0.0.1:{server.server_port}"
pathlib.Path("local.ttl").write_text(pathlib.Path("local.in").read_text().replace("BASE", base))
sys.exit(subprocess.call([word.replace("BASE", base) for word in sys.argv[1:]]))
