"""Stands before a server on loopback, to delay its requests and to count what passes."""

import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit


class Meter:
    def __init__(self):
        self.requests, self.bytes, self.delay = [], [], 0


@contextmanager
def relay(url, meter):
    """The URL to use in the place of the server's. A request is what comes after a reply."""
    target = urlsplit(url)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.is_answered = True
            with socket.create_connection((target.hostname, target.port)) as server:
                back = threading.Thread(target=self.pass_on, args=(server, self.request, False))
                back.start()
                self.pass_on(self.request, server, True)
                back.join()

        def pass_on(self, source, sink, is_request):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with suppress(OSError):
                while data := source.recv(1 << 20):
                    if is_request and self.is_answered:
                        meter.requests.append(1)
                        time.sleep(meter.delay)
                    self.is_answered = not is_request
                    meter.bytes.append(len(data))
                    sink.sendall(data)
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads, request_queue_size = True, 1000

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield target._replace(netloc=f"127.0.0.1:{server.server_address[1]}").geturl()
        finally:
            server.shutdown()
