from sectrust_node.bittorrent.attribution import MAX_FAILURES, MAX_RECORDS, Attribution
from sectrust_node.bittorrent.pieces import MAX_PIECES, MAX_SENDERS, UNKNOWN, Pieces


def pieces_with(*senders, piece=0):
    pieces = Pieces()
    for block, sender in enumerate(senders):
        pieces.add_block(piece, block, sender)
    return pieces


def test_a_piece_names_its_senders_and_a_retry_starts_afresh():
    pieces = pieces_with("a", "b", "a")
    assert pieces.failed(0, 3) == {"a": 2, "b": 1}
    assert not pieces.add_block(0, 0, "c")
    assert pieces.passed(0) == {"c": 1}


def test_a_block_announced_after_its_piece_passed_is_known_to_be_good():
    pieces = pieces_with("a")
    pieces.passed(0)
    assert pieces.add_block(0, 1, "b")


def test_the_sender_of_the_rest_of_a_resumed_piece_is_not_convicted():
    senders = pieces_with("a", "a").failed(0, 16)
    assert senders == {"a": 2, UNKNOWN: 14}
    assert Attribution().failed(senders) == []


def test_blocks_beyond_the_bounds_are_unknown():
    crowd = pieces_with(*map(str, range(MAX_SENDERS + 5)))
    assert crowd.failed(0, MAX_SENDERS + 5)[UNKNOWN] == 5
    pieces = pieces_with("a")
    for piece in range(1, MAX_PIECES + 1):
        pieces.add_block(piece, 0, "a")
    assert pieces.failed(0, 1) == {UNKNOWN: 1}


def test_the_only_sender_of_a_failed_piece_is_convicted():
    assert Attribution().failed({"poisoner": 16}) == ["poisoner"]
    assert Attribution().failed({UNKNOWN: 16}) == []


def test_strangers_that_fail_together_are_neither_convicted_nor_credited():
    attribution = Attribution()
    for _ in range(10):
        assert attribution.failed({"seed": 15, "poisoner": 1}) == []
    attribution.passed({"poisoner": 16})
    assert attribution.eliminate() == attribution.credit() == []


def test_a_poisoner_that_hides_among_clean_senders_is_convicted_at_its_second_failure():
    attribution = Attribution()
    attribution.passed({"seed": 200})
    attribution.failed({"seed": 15, "poisoner": 1})
    assert attribution.eliminate() == []
    attribution.failed({"seed": 15, "poisoner": 1})
    assert attribution.eliminate() == ["poisoner"]
    assert attribution.eliminate() == []


def test_a_conviction_clears_those_that_shared_its_failures():
    attribution = Attribution()
    attribution.passed({"seed": 16})
    attribution.failed({"seed": 8, "poisoner": 8})
    assert attribution.credit() == []
    attribution.failed({"poisoner": 16})
    attribution.failed({"seed": 8, "poisoner": 8})
    assert attribution.credit() == ["seed"]
    assert attribution.credit() == []


def test_a_sender_is_acquitted_once_when_others_explain_all_its_failures():
    attribution, everyone = Attribution(), ["seed", "first", "second", "stranger"]
    attribution.failed({"seed": 8, "first": 8})
    attribution.failed({"seed": 8, "second": 8})
    attribution.failed({"first": 16})
    assert attribution.acquit(everyone) == []
    attribution.failed({"second": 16})
    assert attribution.acquit(everyone) == ["seed"]
    assert attribution.acquit(everyone) == []


def test_a_smart_ban_convicts_only_a_sender_of_an_unexplained_failure():
    attribution = Attribution()
    assert attribution.caught("seed") == []
    attribution.failed({"seed": 8, "poisoner": 8})
    assert attribution.caught("poisoner") == ["poisoner"]
    assert attribution.caught("seed") == []


def test_a_smart_ban_that_no_failure_bears_out_is_lifted():
    attribution = Attribution()
    attribution.failed({"first": 16})
    assert attribution.caught("first") == attribution.caught("seed") == []
    assert attribution.acquit(["first", "seed"]) == ["seed"]


def test_good_data_counts_only_from_the_conviction_on():
    attribution = Attribution()
    attribution.passed({"a": 1000})
    attribution.failed({"a": 16})
    assert attribution.credit() == []
    attribution.passed({"a": 16})
    assert attribution.credit() == ["a"]
    assert not attribution.is_convicted("a")


def test_the_oldest_evidence_gives_way():
    attribution = Attribution()
    attribution.failed({"a": 8, "b": 8})
    for _ in range(MAX_FAILURES):
        attribution.failed({"c": 8, "d": 8})
    assert attribution.caught("a") == []
    attribution.passed({str(n): 16 for n in range(MAX_RECORDS + 10)})
    assert len(attribution.credit()) == MAX_RECORDS
