"""The other services of a company, on loopback."""

import contextlib
import json
import socket
import ssl
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx2

from doseswitch.store.database import transaction
from doseswitch.store.keys import create_key
from tests.support.data import ROOT
from tests.support.processes import Running, eventually, free_port, missing, need

AUDIENCE = "https://doseswitch.example"
DASHBOARD = "https://dashboard.example"
SECRET = "whsec_" + "c2lnbmluZyBzZWNyZXQgZm9yIHRoZSB0ZXN0cyBvbmx5"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def new_key(engine, project, *, read_only=False, **options):
    """Sooner than by the command."""
    with transaction(engine) as session:
        return create_key(session, project, read_only=read_only, **options)[1]


class Listener(ThreadingHTTPServer):
    """Keeps every request. `answers` has, by path, a function from one to its status, headers and body."""

    def __init__(self, certificate=None, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.port = self.server_port
        self.heard = []
        self.answers = {}
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.port}"
        if certificate:
            (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def at(self, path):
        return [request for request in self.heard if request.path == path]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = SimpleNamespace(method=self.command, path=self.path, headers=headers, body=body, time=time.time())
        self.server.heard.append(request)
        status, headers, body = self.server.answers.get(self.path, lambda _: (200, {}, b""))(request)
        with contextlib.suppress(OSError):
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_POST  # noqa: N815

    def log_message(self, *_):
        pass


def store_error(status, code):
    """An answer in the form that S3, Google and Azure share."""
    return status, {}, f'<?xml version="1.0"?>\n<Error><Code>{code}</Code><Message>hidden</Message></Error>'.encode()


def example_locations(api_url):
    """The manual's configuration of nginx, before this API."""
    return (ROOT / "examples/nginx.conf").read_text().replace("http://127.0.0.1:8000", api_url)


@contextlib.contextmanager
def nginx(folder, locations):
    port = free_port()
    paths = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} "
        f"http {{ access_log off; {paths} server {{ listen 127.0.0.1:{port};\n{locations} }} }}"
    )

    def listens():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with subprocess.Popen([need("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]) as process:
        try:
            eventually(listens)
            with httpx2.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=90) as client:
                yield client
        finally:
            process.terminate()


class S3(Running):
    """Each folder in `folder` is a bucket."""

    ready = r"Starting s3 server on \[?(http://[\d.:]+)"

    def __init__(self, folder):
        options = ["--addr=127.0.0.1:0", "--auth-key=access,s3-secret", "--dir-cache-time=0", "--config="]
        super().__init__("serve", "s3", folder, *options, command=[Path(sys.executable).with_name("rclone")])

    @property
    def variables(self):
        """With these, no library looks for credentials elsewhere."""
        return {"AWS_ENDPOINT_URL": self.url, "AWS_ACCESS_KEY_ID": "access", "AWS_SECRET_ACCESS_KEY": "s3-secret"}


class Provider(Running):
    """npm's oidc-provider. It signs with the first of its private keys."""

    ready = r"listening()"

    def __init__(self, port, keys):
        package = ROOT / ".venv/node/node_modules/oidc-provider"
        if not package.exists():
            missing("npm's oidc-provider")
        script = Path(__file__).with_name("provider.mjs").read_text()
        script = script.replace('"oidc-provider"', json.dumps((package / "lib/index.js").as_uri()))
        self.url = f"http://127.0.0.1:{port}"
        given = {"port": port, "keys": keys, "audience": AUDIENCE, "secret": "s"}
        super().__init__("--input-type=module", "--eval", script, command=[need("node")], PROVIDER=json.dumps(given))

    def token(self, scope, **more):
        asked = {"grant_type": "client_credentials", "scope": scope, **more}
        answer = httpx2.post(f"{self.url}/token", data=asked, auth=("dashboard", "s"), trust_env=False)
        return answer.raise_for_status().json()["access_token"]

    def fetches(self):
        return self.output().count("asked for /jwks")
