"""Attackers that know how the hardened model works, each aimed at one of its rules."""

from collections.abc import Iterable

from sectrust_node.adversary.liars import BLAME, HUGE_COUNT, PRAISE, Liar, amended
from sectrust_node.common.options import setting
from sectrust_node.trust.values import Opinion, Report

_NEUTRAL = Opinion(0.5, 0.5, 1)  # what a lie in one field starts from, for a peer never met


class _Adaptive(Liar):
    """Records the true outcomes, and lies only in its reports."""

    def judge(self, provider: str, outcome: float) -> float:
        return outcome

    def advise(self, report: Report) -> Report | None:
        return report

    def _at_its_rate(self, subjects: Iterable[str]) -> list[str]:
        """Return those of the subjects that it lies about this time."""
        share = self._share(self.feedback)
        return [subject for subject in subjects if share == 1 or self.rng.random() < share]

    def _lying(self, report: Report, subjects: Iterable[str]) -> Report:
        lies = {}
        for subject in self._at_its_rate(subjects):
            if (lie := self._bias(subject)) is None:
                continue
            if self.field == "all":
                lies[subject] = PRAISE if lie else BLAME
            else:
                lies[subject] = self._false_opinion(report.opinions.get(subject, _NEUTRAL), lie)
        return amended(report, lies)


class Promoter(_Adaptive):
    """Never slanders, so agrees with every good transaction, and praises allies it has never met.

    Aimed at the review of reports, and at the weight of recent advice.
    """

    def advise(self, report: Report) -> Report | None:
        puffed = self._at_its_rate(report.opinions) if self.field == "all" else ()
        truths = {subject: _fresh(report.opinions[subject]) for subject in puffed}
        return self._lying(amended(report, truths), self.cabal.ring())

    def ring_name(self) -> str:
        return "promoters"


class Hedger(_Adaptive):
    """Tells enough truth to stay credible, and always lies about the same few subjects.

    Aimed at the credit for foresight. Each hedger picks its own few.
    """

    share: float = setting(0.25, "share of the subjects that it lies about")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._lies_about: dict[str, bool] = {}

    def advise(self, report: Report) -> Report | None:
        self._lies_about = {
            subject: self._lies_about.get(subject, self.rng.random() < self.share)
            for subject in report.opinions
        }
        return self._lying(report, filter(self._lies_about.get, report.opinions))


class Sniper(_Adaptive):
    """Lies only about subjects that the asker has never transacted with, and so cannot yet check.

    Aimed at the review of reports. With `service=0` it serves well, to earn a partner's credit.
    """

    def tailor(self, report: Report, theirs: Report) -> Report:
        if not self._ever_lies():
            return report
        untried = (subject for subject in report.opinions if subject not in theirs.opinions)
        return amended(self._lying(report, untried), theirs.opinions)


def _fresh(opinion: Opinion) -> Opinion:
    return opinion._replace(count=HUGE_COUNT, age=0.0)
