"""Retries, against a scripted server on loopback that can also drop a connection."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import sigmaloop
from sigmaloop import errors
from sigmaloop.transport import Transport

DROP = None


class Scripted(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((time.monotonic(), dict(self.headers), body))
        step = self.server.script.pop(0) if len(self.server.script) > 1 else self.server.script[0]
        if step is DROP:
            return
        status, headers = step if isinstance(step, tuple) else (step, {})
        reply = json.dumps({"detail": f"reason {status}"}).encode()
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(reply)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_DELETE = answer

    def log_message(self, *arguments):
        pass


@pytest.fixture
def scripted():
    server = HTTPServer(("127.0.0.1", 0), Scripted)
    server.seen, server.url = [], f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def send(server, script, method="POST", body=None, patience=60, **options):
    server.script = list(script)
    transport = Transport(server.url, "secret", patience=patience)
    try:
        return transport.request(method, "/x", body, **options)
    finally:
        transport.close()


def test_every_attempt_is_the_same_request_with_the_same_key(scripted):
    assert send(scripted, [DROP, 503, 429, 502, 202, DROP, 202, 200], body={"count": 8}).status_code == 200
    assert len(scripted.seen) == 8
    assert len({(headers["Idempotency-Key"], body) for _, headers, body in scripted.seen}) == 1


def test_retry_after_is_obeyed(scripted):
    send(scripted, [(503, {"Retry-After": 1}), 200])
    assert scripted.seen[1][0] - scripted.seen[0][0] >= 1


@pytest.mark.parametrize(
    ("status", "kind"),
    [
        (401, "AuthError"),
        (404, "NotFoundError"),
        (409, "ConflictError"),
        (422, "InvalidRequestError"),
        (500, "ApiError"),
    ],
)
def test_a_refusal_is_raised_at_once_with_the_servers_reason(scripted, status, kind):
    with pytest.raises(getattr(errors, kind), match=f"^reason {status}$"):
        send(scripted, [status, 200])
    assert len(scripted.seen) == 1


def test_patience_runs_out(scripted):
    with pytest.raises(errors.UnavailableError, match="reason 503"):
        send(scripted, [503], patience=0.3)


def test_a_request_that_must_not_happen_twice_is_not_repeated_after_a_lost_reply(scripted):
    with pytest.raises(errors.UnavailableError):
        send(scripted, [429, DROP, 200], repeatable=False)
    assert len(scripted.seen) == 2


def test_a_delete_whose_reply_was_lost_has_succeeded(scripted):
    send(scripted, [DROP, 404], "DELETE")
    with pytest.raises(errors.NotFoundError):
        send(scripted, [404], "DELETE")


def test_loopback_bypasses_the_proxy(scripted, monkeypatch):
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, scripted.url.replace("//", "//proxy:password@"))
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    send(scripted, [200])
    assert "Proxy-Authorization" not in scripted.seen[0][1]


def test_nan_is_refused_before_it_is_sent(scripted):
    with pytest.raises(errors.FormatError, match="finite"):
        send(scripted, [200], body={"mean": float("nan")})
    assert not scripted.seen


def test_this_machines_token_is_for_this_machine_alone(scripted, tmp_path, monkeypatch):
    for name in ("SIGMALOOP_TOKEN", "SIGMALOOP_ADMIN_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "token").write_text("local\n")
    scripted.script = [200]
    with sigmaloop.connect(scripted.url, data_dir=tmp_path) as client:
        client.me()
    assert scripted.seen[0][1]["Authorization"] == "Bearer local"
    with pytest.raises(errors.AuthError, match="set SIGMALOOP_TOKEN"):  # connect() itself sends nothing
        sigmaloop.connect("https://sigmaloop.invalid", data_dir=tmp_path)
