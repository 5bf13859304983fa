"""`sectrust node` processes on loopback, all ended when a test ends."""

import json
import subprocess
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from itertools import count

from sectrust_node.sidecar.link import Link
from tests.support import SECTRUST

PATIENT = "ask_timeout_s=60,transact_timeout_s=60"


class NodeProcess:
    def __init__(self, process, log_path):
        self.process, self._log_path = process, log_path

    def ready(self):
        line = self.process.stdout.readline()
        assert line, self.log()
        said = json.loads(line)
        self.id, self.url, self.listen, self.api = map(said.get, ("id", "url", "listen", "api"))
        return self

    def log(self):
        return self._log_path.read_text()

    def get(self, path, expect):
        return Link(self.api, None).get(path, expect)[expect]

    def post(self, path, body):
        with closing(HTTPConnection(self.api.removeprefix("http://"), timeout=60)) as connection:
            connection.request("POST", path, json.dumps(body))
            response = connection.getresponse()
            answer = response.read()
        assert response.status in (200, 204), answer
        return json.loads(answer or "null")

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)


class Nodes(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._numbers = folder, count()

    def spawn(self, *args, **options):
        log_path = self._folder / f"node-{next(self._numbers)}.log"
        lasting = ["--json", "--duration-s", "280", "--limits", PATIENT]
        options.setdefault("stderr", self.enter_context(log_path.open("w")))
        process = subprocess.Popen(
            [*SECTRUST, "node", *lasting, *map(str, args)],
            stdout=subprocess.PIPE,
            text=True,
            **options,
        )
        self.enter_context(process)
        self.callback(process.kill)
        return NodeProcess(process, log_path)

    def start(self, *args, **options):
        return self.spawn("--api", "127.0.0.1:0", *args, **options).ready()
