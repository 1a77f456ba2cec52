"""A webhook on loopback."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hunter2"


@contextmanager
def webhook(statuses=(), answer=lambda post: 200):
    """Gives its URL and what it is sent. It answers with `statuses`, and then as `answer` says."""
    received, statuses = [], list(statuses)

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(post := json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(statuses.pop(0) if statuses else answer(post))
            with suppress(ConnectionError):  # the caller has tired of waiting
                self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        try:
            yield f"json://me:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}", received
        finally:
            server.shutdown()
