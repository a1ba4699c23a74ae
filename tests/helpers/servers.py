"""A web server on the loopback address that serves a folder by ranges."""

import contextlib
import functools
import http.server
import multiprocessing
import re
import threading
import zlib
from pathlib import Path


class Handler(http.server.SimpleHTTPRequestHandler):
    """Serves ranges with an ETag, unless the path begins with /whole."""

    sent = 0

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not asked or not path.is_file() or self.path.startswith("/whole"):
            super().do_GET()
            return
        whole, start = path.read_bytes(), int(asked[1])
        data = whole[start : int(asked[2]) + 1]
        span = f"{start}-{start + len(data) - 1}" if data else "*"
        headers = {"Content-Range": f"bytes {span}/{len(whole)}", "ETag": f'"{zlib.crc32(whole)}"'}
        self.answer(206 if data else 416, data, headers)
        Handler.sent += len(data)

    def answer(self, status, data=b"", headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(data)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128


@contextlib.contextmanager
def serving(top, handler=Handler, in_a_process=False):
    """Yields the folder's URL. A test that forks has the server in a process, so that no fork inherits its threads."""
    with Server(("127.0.0.1", 0), functools.partial(handler, directory=top)) as server:
        kind = multiprocessing.get_context("fork").Process if in_a_process else threading.Thread
        (runner := kind(target=server.serve_forever, args=[0.01], daemon=True)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            runner.terminate() if in_a_process else server.shutdown()
