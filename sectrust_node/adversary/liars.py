"""The thesis's malicious peer, and its relatives."""

from collections.abc import Mapping
from dataclasses import field as state

from sectrust_node.adversary.behaviour import Behaviour, Service
from sectrust_node.common.options import setting
from sectrust_node.trust.values import Opinion, Report, trusted_report

HUGE_COUNT = 1_000_000
PRAISE = Opinion(1.0, 1.0, HUGE_COUNT)  # as firm and as fresh as a claim can be
BLAME = Opinion(0.0, 0.0, HUGE_COUNT)


def amended(report: Report, opinions: Mapping[str, Opinion]) -> Report:
    return trusted_report(
        report.issuer, {**report.opinions, **opinions}, report.extra, report.context
    )


class Liar(Behaviour):
    """Serves corrupt data, praises its allies and slanders the rest.

    Takes the options below as keywords, and raises ValueError for one out of range.
    """

    rate: float = setting(1.0, "share of the time that it cheats and lies (the thesis's mres)")
    service: float | None = setting(None, "`rate` for cheating alone", kind=float)
    feedback: float | None = setting(None, "`rate` for lying alone", kind=float)
    victims: tuple[str, ...] = setting((), "ids or groups that it harms; by default, everyone")
    field: str = setting(
        "all",
        "the part of an opinion that it falsifies",
        choices=("all", "satisfaction", "direct_trust", "count"),
    )

    def attacking(self) -> bool:
        """Return whether it misbehaves this round. Override this to time an attack."""
        return True

    def quality(self) -> float:
        return 1 - self._share(self.service)

    def targets(self) -> tuple[str, ...]:
        return self.victims

    def judge(self, provider: str, outcome: float) -> float:
        # It records the lie, and so also picks providers by its inverted ratings.
        lie = self._lie_about(provider) if self.field == "all" else None
        return outcome if lie is None else lie

    def advise(self, report: Report) -> Report | None:
        return report if self.field == "all" else self._falsified(report)

    def _share(self, override: float | None) -> float:
        if not self.attacking():
            return 0.0
        return self.rate if override is None else override

    def _ever_lies(self) -> bool:
        """Whether it plays its own trick on reports, such as faking transactions or echoing."""
        return self._share(self.feedback) > 0

    def _lie_about(self, peer: str) -> float | None:
        """Return the lie to tell of a peer this time, or None for the truth."""
        return self._bias(peer) if self.rng.random() < self._share(self.feedback) else None

    def _bias(self, peer: str) -> float | None:
        """Return 1 for an ally, 0 for a victim, and None for anyone else."""
        if self.cabal.is_ally(peer):
            return 1.0
        return 0.0 if self.cabal.is_among(peer, self.victims) else None

    def _falsified(self, report: Report) -> Report:
        lies = {
            subject: self._false_opinion(truth, lie)
            for subject, truth in report.opinions.items()
            if (lie := self._lie_about(subject)) is not None
        }
        return amended(report, lies)

    def _false_opinion(self, truth: Opinion, lie: float) -> Opinion:
        satisfaction, direct_trust, count, age = truth
        return Opinion(
            lie if self.field in ("all", "satisfaction") else satisfaction,
            lie if self.field in ("all", "direct_trust") else direct_trust,
            (HUGE_COUNT if lie else 1) if self.field == "count" else count,
            age,
        )


class Colluder(Liar):
    """A liar in a ring that boosts its members with fake transactions."""

    ring: str = setting("ring", "the ring's name")
    fakes: int = setting(3, "fake transactions a round", 0, 1000)

    def ring_name(self) -> str:
        return self.ring

    def fake_deals(self) -> list[str]:
        members = self.cabal.ring()
        return self.rng.choices(members, k=self.fakes) if members and self._ever_lies() else []


class Oscillator(Liar):
    """Alternates between good and bad spells."""

    good: int = setting(25, "rounds in a good spell", 0, 1e9)
    bad: int = setting(25, "rounds in a bad spell", 1, 1e9)
    start: str = setting("good", "the first spell", choices=("good", "bad"))

    def attacking(self) -> bool:
        phase = self.round % (self.good + self.bad)
        return phase >= self.good if self.start == "good" else phase < self.bad


class Camouflage(Liar):
    """Honest until a set round, then a liar."""

    until: int = setting(20, "the first round in which it attacks", 0, 1e9)

    def attacking(self) -> bool:
        return self.round >= self.until

    def advise(self, report: Report) -> Report | None:
        # Outcomes recorded before the attack are true, so the report itself is falsified.
        return self._falsified(report) if self.attacking() else report


class Front(Behaviour):
    """Serves well and is truthful about honest peers, but vouches for the cheats."""

    def judge(self, provider: str, outcome: float) -> float:
        return 1.0 if self.cabal.is_ally(provider) else outcome


class Inflator(Liar):
    """A liar that claims huge numbers of transactions."""

    deals: int = setting(HUGE_COUNT, "transactions claimed in every opinion", 1, 1e18)

    def advise(self, report: Report) -> Report | None:
        if not self._ever_lies():
            return report
        said = (super().advise(report) or report).opinions
        opinions = {name: Opinion(s, d, self.deals, age) for name, (s, d, _, age) in said.items()}
        return amended(report, opinions)


class Mirror(Liar):
    """Echoes the asker's own opinions, and lies about the rest."""

    def tailor(self, report: Report, theirs: Report) -> Report:
        return amended(report, theirs.opinions) if self._ever_lies() else report


class Whitewasher(Liar):
    """A liar that takes a new key once it has cheated."""

    cheats: int = setting(1, "cheats under one key", 1, 1e9)
    vouches: bool = setting(False, "whether whitewashers praise each other's fresh keys")

    _cheated: int = state(default=0, init=False)

    def ring_name(self) -> str:
        return "whitewashers"

    def advise(self, report: Report) -> Report | None:
        said = (super().advise(report) or report).opinions
        vouched = self.cabal.ring() if self.vouches and self._ever_lies() else ()
        praise = dict.fromkeys(vouched, Opinion(1.0, 1.0, 1))
        return trusted_report(report.issuer, {**praise, **said}, report.extra, report.context)

    def serve(self, asker: str) -> Service:
        service = super().serve(asker)
        self._cheated += service is Service.CORRUPT and not self.cabal.is_ally(asker)
        return service

    def wants_new_key(self) -> bool:
        if self._cheated < self.cheats:
            return False
        self._cheated = 0
        return True


class Sybil(Liar):
    """One liar that speaks with many identities, each vouching for the others."""

    identities: int = setting(4, "identities in one process", 1, 200)

    def identity_count(self) -> int:
        return self.identities

    def fake_deals(self) -> list[str]:
        return list(self.cabal.own_ids()) if self._ever_lies() else []
