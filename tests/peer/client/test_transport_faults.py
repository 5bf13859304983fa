"""Failures that are not the provider's: proxies, missing routes, and limits it was not told."""

import asyncio
import errno
import gzip
import socket
import sys

import pytest

from sectrust_node import AskerLimits, Busy, DealError, asker_limits
from tests.peer.client.test_attribution import LONG_PAUSES, backed_off, failure
from tests.peer.rig import book, counters, request_to
from tests.peer.test_limits import http

PAGE = b"<html><body>Please come back later</body></html>"


async def behind_a_failing_proxy(rig, response):
    provider, relay = await rig.relayed_node()
    me = await rig.client(provider, await rig.node(), limits=LONG_PAUSES)
    await me.send(provider.id, b"hi")
    relay.alter = lambda reply: response if reply.startswith(b"HTTP") else b""
    return me, provider


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (http(PAGE, status="429 Too Many Requests"), "busy"),
        (http(b"", status="429 Too Many Requests"), "busy"),
        (http(gzip.compress(PAGE), "Content-Encoding: gzip\r\n", "429 Slow Down"), "busy"),
        (http(PAGE, status="429 Too Many Requests", length=10**9), "busy"),
        (http(PAGE, "Retry-After: 5\r\n", "503 Service Unavailable"), "busy"),
        (http(PAGE, status="413 Content Too Large"), "too-large"),
        (http(PAGE, status="408 Request Timeout"), "too-slow"),
    ],
    ids=["429", "empty", "compressed", "huge", "503", "413", "408"],
)
async def test_a_proxys_refusal_is_backed_off_from_and_costs_no_outcome(rig, response, cause):
    me, provider = await behind_a_failing_proxy(rig, response)
    answered_at = book(me).get(provider.id).answered_at
    with pytest.raises(DealError, match=rf"refused \({cause}\)"):
        await me.send(provider.id, b"hi")
    assert (counters(me).blamed, backed_off(me, provider)) == (0, (False, True))
    assert await me.ask(provider.id) is None
    contact = book(me).get(provider.id)
    assert (contact.answered_at, contact.unanswered) == (answered_at, 0)


@pytest.mark.parametrize("status", ["503 Service Unavailable", "502 Bad Gateway", "404 Not Found"])
async def test_any_other_error_page_is_no_response(rig, status):
    me, provider = await behind_a_failing_proxy(rig, http(PAGE, status=status))
    assert (await failure(me, provider), counters(me).blamed) == ("silent", 1)


async def connecting_fails(rig, monkeypatch, error):
    """Return a client, a provider to which connecting now raises `error`, and another peer."""
    provider, other = await rig.node(), await rig.node()
    me = await rig.client(provider, other, limits={"max_idle": 0, **LONG_PAUSES})
    await me.send(provider.id, b"hi")
    loop = asyncio.get_running_loop()
    connect = loop.sock_connect

    async def fail(sock, address):
        if provider.url.endswith(f":{address[1]}"):
            raise error
        await connect(sock, address)

    monkeypatch.setattr(loop, "sock_connect", fail)
    return me, provider, other


def on_windows(kind, winerror):
    error = kind(errno.EINVAL, "The parameter is incorrect")
    error.winerror = winerror
    return error


@pytest.mark.parametrize(
    ("platform", "error", "reason"),
    [
        ("linux", OSError(errno.EINVAL, "Invalid argument"), "local"),
        ("darwin", OSError(errno.EINVAL, "Invalid argument"), "silent"),
        ("win32", on_windows(ConnectionRefusedError, 1225), "silent"),
        ("win32", on_windows(OSError, 1231), "local"),
        ("linux", OSError(errno.ENETUNREACH, "Network is unreachable"), "local"),
        ("linux", OSError(errno.ENETDOWN, "Network is down"), "local"),
        ("linux", OSError(errno.EHOSTUNREACH, "No route to host"), "silent"),
    ],
)
async def test_whose_fault_a_failed_connection_is(rig, monkeypatch, platform, error, reason):
    me, provider, _ = await connecting_fails(rig, monkeypatch, error)
    monkeypatch.setattr(sys, "platform", platform)
    assert await failure(me, provider) == reason
    assert counters(me).blamed == (reason == "silent")


async def test_a_peer_that_stays_without_a_route_is_backed_off_from_unblamed(rig, monkeypatch):
    no_route = OSError(errno.ENETUNREACH, "Network is unreachable")
    me, provider, other = await connecting_fails(rig, monkeypatch, no_route)
    assert [await failure(me, provider) for _ in range(2)] == ["local", "local"]
    assert backed_off(me, provider) == (False, False)
    await me.ask(other.id)
    assert await failure(me, provider) == "silent"
    assert (counters(me).blamed, backed_off(me, provider)) == (0, (True, True))


async def test_a_connection_from_an_address_that_this_machine_has_lost_blames_nobody(
    rig, monkeypatch
):
    def gone(sock, address):
        raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    provider, relay = await rig.relayed_node()
    me = await rig.client(provider, await rig.node())
    await me.send(provider.id, b"hi")
    relay.mode = "swallow"
    monkeypatch.setattr(socket.socket, "bind", gone)
    with pytest.raises(DealError, match="address has changed"):
        await me.send(provider.id, b"hi", timeout_s=0.4)
    relay.mode = "pass"
    assert (await me.send(provider.id, b"hi"), counters(me).blamed) == (b"hi", 0)


async def test_a_handler_learns_each_askers_limits_and_may_decline(rig):
    async def twelve_second_job(asker, request):
        await asyncio.sleep(0)
        told.append(await asyncio.to_thread(asker_limits))
        if (asker_limits().timeout_s or 60) < 12:
            raise Busy
        return b"done"

    told, provider = [], await rig.node(handler=twelve_second_job)
    me = await rig.client(provider, limits={"max_data_bytes": 500})
    calls = (me.send(provider.id, b"hi", timeout_s=wait_s) for wait_s in (10, 30.5))
    hasty, patient = await asyncio.gather(*calls, return_exceptions=True)
    assert (hasty.reason, patient, counters(me).blamed) == ("refused", b"done", 0)
    await (await rig.connect(provider)).post("transact", request_to(provider, "transact"))
    assert set(told) == {(10, 500), (30.5, 500), AskerLimits(None, None)}
    with pytest.raises(RuntimeError, match="only for a Node's handler"):
        asker_limits()


async def test_a_reply_that_the_asker_would_not_accept_is_a_refusal(rig):
    provider = await rig.node(
        handler=lambda *_: bytes(1_200_000), limits={"max_data_bytes": 2_000_000}
    )
    me = await rig.client(provider, await rig.node())
    await me.ask(provider.id)
    with pytest.raises(DealError, match=r"refused \(too-large\)"):
        await me.send(provider.id, b"hi")
    assert counters(me).blamed == 0
