"""A tracking server on loopback that refuses requests while it is `limited`, and otherwise notes them."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        server = self.server
        sent = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        if self.path.startswith("/.well-known/"):  # Databricks' SDK asks what kind of host this is
            status, reply = 404, {}
        elif server.limited():
            status, reply = 429, {"error_code": "REQUEST_LIMIT_EXCEEDED", "message": "Slow down"}
        else:
            server.received[self.path.partition("?")[0].partition("mlflow/")[2]] = sent
            info = {"run_id": "1" * 32, "run_uuid": "1" * 32, "experiment_id": "1", "status": "RUNNING"}
            info |= {"artifact_uri": server.artifacts, "lifecycle_stage": "active", "run_name": "run"}
            experiment = {"experiment_id": "1", "name": "backdate", "lifecycle_stage": "active"}
            status, reply = 200, {"experiment": experiment, "run": {"info": info}, "run_info": info}
        body = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = answer

    def log_message(self, *_):
        pass


@contextmanager
def limited_server(artifacts):
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.limited, server.received, server.artifacts = lambda: True, {}, artifacts.as_uri()
        server.uri = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
