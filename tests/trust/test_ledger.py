"""What the rest of the package relies on in a Ledger."""

from sectrust_node import Opinion, Report, TrustEngine
from sectrust_node.trust.engine import ledger_of
from tests.support import Clock

GOOD = Opinion(1.0, 1.0, 1)


def test_no_series_of_changes_cancels_out():
    """A saved state or a signed report is reused while these counts stay the same."""
    engine = TrustEngine("me")
    ledger, seen = ledger_of(engine), []
    for _ in range(2):
        for change in (
            lambda: engine.record("a", 1),
            lambda: engine.hear(Report("b", {})),
            lambda: engine.conceal("a"),
            lambda: engine.forget("a"),
        ):
            change()
            seen.append(ledger.changes)
    assert seen == sorted(set(seen))


def test_a_restored_ledger_counts_as_used():
    restored = ledger_of(TrustEngine("me"))
    restored.restore(ledger_of(TrustEngine("me")).snapshot(), 0)
    assert restored.changes > 0


def test_only_partners_that_are_not_concealed_are_reported():
    engine = TrustEngine("me")
    engine.record("open", 1)
    engine.record("secret", 1)
    engine.conceal("secret")
    assert list(filter(ledger_of(engine).is_reported, ["open", "secret", "stranger"])) == ["open"]


def test_a_new_key_inherits_outcomes_reports_credibility_and_priors():
    old, new = (TrustEngine(name, "hardened", clock=Clock()) for name in ("old", "new"))
    old.hear(Report("witness", {"x": GOOD, "y": GOOD}))
    old.record("x", 1)
    ledger_of(new).inherit(ledger_of(old))
    for subject in "x", "y", "stranger":
        assert new.explain(subject) == old.explain(subject)


def test_an_explanation_says_which_witnesses_are_partners():
    engine = TrustEngine("me")
    engine.record("friend", 1)
    for issuer in "friend", "stranger":
        engine.hear(Report(issuer, {"x": GOOD}))
    partners = {witness.issuer: witness.partner for witness in engine.explain("x").witnesses}
    assert partners == {"friend": True, "stranger": False}
