"""Two sidecars, driven with curl alone, with a proxy between them."""

import json
import re
import shutil
import subprocess
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from tests.support import wait_until

pytestmark = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")


def curl(url, body=None):
    data = ["-d", json.dumps(body)] if body else []
    command = ["curl", "-sS", "--fail", "--noproxy", "*", "--max-time", "90", *data, url]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


class Proxy(BaseHTTPRequestHandler):
    def do_POST(self):
        onward = HTTPConnection(self.server.target, timeout=60)
        onward.request("POST", self.path, self.rfile.read(int(self.headers["Content-Length"])))
        reply = onward.getresponse()
        body = self.server.alter(reply.read())
        onward.close()
        self.send_response_only(reply.status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def proxy():
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        server.alter = lambda body: body
        Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


def test_outcomes_travel_and_an_altered_byte_is_refused(nodes, proxy):
    url = f"http://127.0.0.1:{proxy.server_port}"
    alice = nodes.start("--advertise", url)
    proxy.target = alice.listen
    carol = nodes.start("--join", url, "--limits", "first_backoff_s=0.01,longest_backoff_s=0.01")
    wait_until(lambda: json.loads(curl(f"{carol.api}/v1/status"))["peers"])

    def ranking():
        answer = json.loads(curl(f"{carol.api}/v1/choose", {"candidates": ["bob", "rob"]}))
        return answer["choice"], {row["subject"]: row["trust"] for row in answer["ranking"]}

    assert ranking()[1] == {"bob": 0, "rob": 0}
    for _ in range(3):
        curl(f"{alice.api}/v1/outcomes", {"subject": "bob", "satisfaction": 1})

    proxy.alter = lambda body: body[:-99] + bytes([body[-99] ^ 1]) + body[-98:]
    assert ranking()[1] == {"bob": 0, "rob": 0}
    assert json.loads(curl(f"{carol.api}/v1/trust?subject=rob"))["witnesses"] == []
    refused = r'sectrust_replies_refused_total{reason="undecryptable"} [1-9]'
    assert re.search(refused, curl(f"{carol.api}/metrics"))

    proxy.alter = lambda body: body
    wait_until(lambda: ranking()[1]["bob"])
    choice, trusts = ranking()
    assert (choice, trusts["rob"]) == ("bob", 0)
