"""Attackers that know how the hardened model works, each aimed at one of its rules."""

from collections.abc import Callable

from sectrust_node.adversary.behaviour import Behaviour
from sectrust_node.adversary.liars import BLAME, HUGE_COUNT, PRAISE, Liar, amended
from sectrust_node.common.options import setting
from sectrust_node.trust.values import Opinion, Report


class _Adaptive(Liar):
    """Records the true outcomes, and lies only in its reports."""

    def judge(self, provider: str, outcome: float) -> float:
        return outcome


class Promoter(_Adaptive):
    """Never slanders, so agrees with every good transaction, and praises allies it has never met.

    Aimed at the review of reports, and at the weight of recent advice.
    """

    def advise(self, report: Report) -> Report | None:
        truths = {subject: _fresh(said) for subject, said in report.opinions.items()}
        return amended(report, truths | dict.fromkeys(self.cabal.ring(), PRAISE))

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
        return _lying(self, report, self._lies_about.__getitem__)


class Sniper(_Adaptive):
    """Lies only about subjects that the asker has never transacted with, and so cannot yet check.

    Aimed at the review of reports. With `service=0` it serves well, to earn a partner's credit.
    """

    def tailor(self, report: Report, theirs: Report) -> Report:
        lies = _lying(self, report, lambda subject: subject not in theirs.opinions)
        return amended(lies, theirs.opinions)


def _fresh(opinion: Opinion) -> Opinion:
    return opinion._replace(count=HUGE_COUNT, age=0.0)


def _lying(liar: Behaviour, report: Report, about: Callable[[str], bool]) -> Report:
    subjects = filter(about, report.opinions)
    lies = {subject: PRAISE if liar.cabal.is_ally(subject) else BLAME for subject in subjects}
    return amended(report, lies)
