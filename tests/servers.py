"""A web server on the loopback address that serves a folder by ranges."""

import contextlib
import functools
import http.server
import multiprocessing
import re
import threading
from pathlib import Path


class Handler(http.server.SimpleHTTPRequestHandler):
    """Serves ranges, unless the path begins with /whole."""

    sent = 0

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not asked or not path.is_file() or self.path.startswith("/whole"):
            super().do_GET()
            return
        data = path.read_bytes()[int(asked[1]) : int(asked[2]) + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)
        Handler.sent += len(data)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(top, handler=Handler, in_a_process=False):
    """Yields the folder's URL. A test that forks has the server in a process, so that no fork inherits its threads."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(handler, directory=top)) as server:
        kind = multiprocessing.get_context("fork").Process if in_a_process else threading.Thread
        (runner := kind(target=server.serve_forever, daemon=True)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            runner.terminate() if in_a_process else server.shutdown()
