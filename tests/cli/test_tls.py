"""A node behind nginx, configured as the manual says."""

import datetime
import ipaddress
import os
import re
import shutil
import socket
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.manual import blocks_of
from tests.support import ROOT, wait_until

pytestmark = pytest.mark.slow

SURROUNDINGS = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path .; proxy_temp_path .;
    fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    %s
}
"""
LARGEST_DEAL = """
import asyncio, sys
from sectrust_node import Node

async def main():
    async with Node(listen=None, join=[sys.argv[1]]) as me, asyncio.timeout(120):
        await me.wait_for_peers()
        deal = await me.transact(bytes(1024 * 1024))
        print(deal.provider, me.peers()[0].url)

asyncio.run(main())
"""


def certify_loopback(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=peer"), datetime.timedelta(days=1)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "fullchain.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))


@pytest.fixture
def hidden(nodes, tmp_path, need):
    """A node that advertises its proxy."""
    need(shutil.which("nginx"), "nginx is not installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        front = f"127.0.0.1:{probe.getsockname()[1]}"
    node = nodes.start("--advertise", f"https://{front}")
    certify_loopback(tmp_path)
    [server] = [b.code for b in blocks_of(ROOT / "docs/guides/node.md") if b.language == "nginx"]
    here = {"443": front, "/etc/ssl/peer": str(tmp_path), "127.0.0.1:7700": node.listen}
    server = re.sub("|".join(map(re.escape, here)), lambda match: here[match[0]], server)
    assert all(text in server for text in here.values())
    (tmp_path / "nginx.conf").write_text(SURROUNDINGS % server)
    with subprocess.Popen(["nginx", "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        try:
            wait_until((tmp_path / "nginx.pid").exists)
            yield node
        finally:
            nginx.kill()


def test_the_largest_deal_passes_the_proxy(hidden, tmp_path):
    trusting = os.environ | {"SSL_CERT_FILE": str(tmp_path / "fullchain.pem")}
    command = [sys.executable, "-c", LARGEST_DEAL, hidden.url]
    said = subprocess.check_output(command, env=trusting, text=True)
    assert said.split() == [hidden.id, hidden.url]


def test_a_certificate_from_an_unknown_authority_is_refused(hidden, nodes):
    wary = nodes.start("--join", hidden.url)
    wait_until(lambda: "the TLS handshake failed" in wary.log())
    assert hidden.get("/v1/status", "peers") == wary.get("/v1/status", "peers") == 0
