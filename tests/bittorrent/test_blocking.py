import sys
from ipaddress import IPv4Address
from math import ceil

import pytest

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.bittorrent import TorrentGuard, blocklist
from sectrust_node.bittorrent.blocklist import TRIAL_S, WORK_PER_STEP, Blocklist, subject_of
from sectrust_node.bittorrent.download import LONGEST_WAIT_S, ROUTINE_TRIAL_S, Download
from sectrust_node.cli import main
from sectrust_node.lab.bittorrent.loopback import settings_for
from sectrust_node.trust.engine import ledger_of

A, B, C = "192.0.2.1", "192.0.2.2", "192.0.2.3"  # only scored, never dialled
STALL_S = 30


class Client:
    def __init__(self, model="hardened", **options):
        self.time = 0.0
        self.engine = TrustEngine("me", model, clock=lambda: self.time, seed=1, **options)
        self.blocklist = Blocklist(ledger_of(self.engine))
        self.download = Download(ledger_of(self.engine), STALL_S)

    def hear(self, issuers, subjects, satisfaction=0.0):
        for issuer in issuers:
            said = Opinion(satisfaction, satisfaction, 3)
            self.engine.hear(Report(issuer, dict.fromkeys(subjects, said)))

    def blocked(self):
        for _ in range(5):
            self.blocklist.step()
        return set(self.blocklist.blocked)

    def trials(self, after_s=0, other_peers=10):
        self.time += after_s
        self.download.denied.update(dict.fromkeys(sorted(self.blocked()), 6881))
        return self.download.choose_trials(self.blocked(), other_peers)


def addresses(count):
    return [str(IPv4Address("198.18.0.0") + n) for n in range(count)]


@pytest.mark.parametrize("model", ["hardened", "sectrust"])
def test_it_takes_two_accusers_to_block_a_stranger(model):
    client = Client(model)
    client.blocklist.review(A)
    client.hear("x", [A])
    assert client.blocked() == set()
    client.hear("y", [A])
    assert client.blocked() == {A}


def test_one_trusted_accuser_is_enough():
    client = Client(trusted=["x"])
    client.hear("x", [A])
    assert client.blocked() == {A}


def test_accusers_that_are_outvoted_block_nobody():
    client = Client()
    client.hear("xy", [A])
    client.hear("uvw", [A], 1.0)
    assert client.blocked() == set()


def test_no_crowd_blocks_an_address_that_served_well():
    client = Client(trusted=["x"])
    client.engine.record(A, 1.0)
    client.hear("xyzuvw", [A])
    assert client.engine.score(A).trust < 0.5
    assert client.blocked() == set()


def test_a_block_is_lifted_when_its_accusers_are_refuted():
    client = Client()
    client.hear("xy", [A, B])
    assert client.blocked() == {A, B}
    client.engine.record(A, 1.0)
    assert client.blocked() == set()


def test_a_conviction_fades():
    client = Client()
    for address in addresses(10):
        client.engine.record(address, 1.0)
    client.blocklist.convict(A)
    assert client.blocked() == {A}
    client.time += 7 * 86400
    assert client.blocked() == set()


def test_one_conviction_outweighs_a_long_good_record():
    client = Client()
    for _ in range(100):
        client.engine.record(A, 1.0)
    client.blocklist.convict(A)
    assert client.blocked() == {A}
    assert client.engine.report().opinions[A].satisfaction < 0.5


def test_a_trial_ends_with_time_or_with_poison():
    client = Client()
    client.hear("xy", [A, B])
    client.blocklist.start_trial(A)
    client.blocklist.start_trial(B)
    assert client.blocked() == set()
    client.blocklist.convict(A)
    assert client.blocked() == {A}
    client.time += TRIAL_S
    assert client.blocked() == {A, B}


def test_a_ban_in_the_engine_blocks_and_gets_no_trial():
    client = Client()
    client.engine.ban(A)
    assert client.trials(STALL_S) == []
    assert client.blocked() == {A}
    client.engine.unban(A)
    assert client.blocked() == set()


def test_only_addresses_in_their_one_spelling_are_blocked():
    assert subject_of("::ffff:192.0.2.1") == A
    assert subject_of("2001:DB8:0::1%eth0") == "2001:db8::1"
    client = Client()
    client.hear("xy", ["bob", "", "0.0.0.0", "192.0.2.0/24", "2001:DB8::1", "2001:db8::2"])
    assert client.blocked() == {"2001:db8::2"}


def test_a_flood_of_accusations_is_read_in_steps_and_displaces_no_conviction(monkeypatch):
    monkeypatch.setattr(blocklist, "MAX_BLOCKED", 200)
    client = Client()
    client.blocklist.convict(A)
    client.hear("xy", addresses(300))
    client.blocklist.step()
    assert len(client.blocklist.blocked) == 1 + ceil((WORK_PER_STEP - 1) / 3)
    assert len(client.blocked()) == 200
    client.blocklist.convict(B)
    assert len(client.blocked()) == 200
    assert {A, B} <= client.blocked()


def test_a_stalled_download_tries_the_accused_before_the_convicted():
    client = Client()
    client.blocklist.convict(A)
    client.hear("xy", [B])
    assert client.trials(STALL_S - 1) == []
    assert client.trials(1) == [B]
    assert client.trials(2 * STALL_S - 1) == []
    assert client.trials(1) == [B, A]


def test_a_long_stall_reaches_every_peer_and_a_good_piece_resets_it():
    client = Client()
    for address in addresses(40):
        client.blocklist.convict(address)
    assert [len(client.trials(LONGEST_WAIT_S)) for _ in range(7)] == [1, 2, 4, 8, 16, 32, 40]
    client.download.note_good_piece()
    assert len(client.trials(STALL_S)) == 1


@pytest.mark.parametrize(("other_peers", "tried"), [(0, 2), (1, 1), (2, 1), (3, 0)])
def test_reports_take_at_most_half_of_a_downloads_peers(other_peers, tried):
    client = Client()
    client.hear("xy", [A, B, C])
    assert len(client.trials(other_peers=other_peers)) == tried


def test_a_download_that_trickles_still_tries_the_accused_but_not_the_convicted():
    client = Client()
    client.blocklist.convict(A)
    for accused in [], [B]:
        client.hear("xy", accused)
        client.time += ROUTINE_TRIAL_S
        client.download.note_activity()
        assert client.trials() == accused


def test_without_libtorrent_the_error_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "libtorrent", None)
    with pytest.raises(ValueError, match=r"sectrust-node\[bittorrent\]"):
        TorrentGuard(None, TrustEngine("me"))
    assert main(["reproduce", "bittorrent", "--quick"]) == 2
    assert "sectrust-node[bittorrent]" in capsys.readouterr().err


def test_the_laboratory_makes_settings_only_for_loopback():
    with pytest.raises(ValueError, match="not a loopback address"):
        settings_for(A)
