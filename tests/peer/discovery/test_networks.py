"""The dialling rule for reserved addresses. Nothing here is dialled."""

from ipaddress import ip_address

import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.peer.client.resolver import Resolver
from sectrust_node.peer.discovery import own_address
from sectrust_node.peer.discovery.networks import KINDS, Networks, parse_url
from tests.peer.rig import resolve_by

POD = ip_address("240.1.2.3")


@pytest.mark.parametrize(
    ("block", "host"),
    [("240.0.0.0/4", "240.1.2.3"), ("250.0.0.0/8", "[::ffff:fa00:1]"), ("200::/7", "[201::1]")],
)
def test_a_reserved_block_is_honoured_only_when_it_is_asked_for(block, host):
    url = f"http://{host}:7700"
    assert Networks([block]).allows_url(url) and Networks(["reserved"]).allows_url(url)
    assert not Networks(["loopback", "private", "public", "241.0.0.0/8"]).allows_url(url)
    default = Networks()
    for address in "127.0.0.1", "10.0.0.1", "93.184.216.34":
        default.adopt(ip_address(address))
    assert not default.allows_url(url)


@pytest.mark.parametrize("address", ["255.255.255.255", "64:ff9b:1::a9fe:a9fe", "169.254.169.254"])
def test_no_block_opens_broadcast_or_a_way_to_a_metadata_address(address):
    assert not Networks([*KINDS, "240.0.0.0/4", address]).allows(ip_address(address))


def test_a_block_that_cannot_be_honoured_gets_a_warning(caplog):
    Networks(["240.0.0.0/4", "0.0.0.0/0", "169.254.0.0/16"])
    [warning] = caplog.messages
    assert "169.254.0.0/16" in warning


def test_an_operator_may_name_a_reserved_address():
    assert parse_url("join", f"{POD}:7700") == f"http://{POD}:7700"
    with pytest.raises(InputError, match="no peer dials"):
        parse_url("join", "255.255.255.255:7700")


async def test_a_pod_needs_no_option_to_reach_the_pods_that_it_joins(monkeypatch):
    resolve_by(monkeypatch, lambda host: [str(POD)])
    networks = Networks()
    [found] = await Resolver(networks, {"peers"}).resolve("peers")
    assert found["host"] == str(POD)
    assert networks.allows(POD + 1) and not networks.allows(ip_address("10.0.0.1"))


def test_a_pod_advertises_its_reserved_address(monkeypatch):
    monkeypatch.setattr(own_address, "source_towards", lambda target: POD)
    assert own_address._facing([POD + 1], [4]) == POD
