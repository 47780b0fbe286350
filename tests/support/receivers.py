"""Real HTTP and SMTP servers on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from tests.support.brokers import HOST
from tests.support.waiting import free_port

SECRET = "hush-hush"


@contextmanager
def http_receiver():
    """`status(body)` gives each answer. `taken` has the bodies that got 200, `refused` the rest."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = server.status(body)
            self.send_response(status)
            self.end_headers()
            (server.taken if status == 200 else server.refused).append(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.status, server.taken, server.refused = lambda _: 200, [], []
        server.address = f"{HOST}:{server.server_port}"
        server.apprise = f"json://{server.address}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def smtp_receiver():
    """It has every mailbox but `gone`."""
    port, taken = free_port(), []

    class Handler:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address.startswith("gone@"):
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            taken.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    controller = Controller(Handler(), HOST, port, server_hostname="localhost")
    controller.start()
    try:
        url = f"mailto://{HOST}:{port}?from=cpstream@example.com&to={SECRET}@example.com"
        yield SimpleNamespace(apprise=url, taken=taken)
    finally:
        controller.stop()
