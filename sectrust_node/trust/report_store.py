"""The latest report of each issuer, indexed by subject."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sectrust_node.trust.values import Opinion, Report, trusted_report


@dataclass(slots=True)
class StoredReport:
    opinions: Mapping[str, Opinion]
    extra: Mapping[str, float]
    heard_at: float

    def age(self, subject: str, now: float) -> float:
        """Return the seconds since the issuer's last transaction with the subject."""
        return self.opinions[subject].age + max(0.0, now - self.heard_at)

    def aged(self, subject: str, now: float) -> Opinion:
        return self.opinions[subject]._replace(age=self.age(subject, now))


class ReportStore:
    """Each engine has its own, except that simulated peers who all ask everyone may share one."""

    def __init__(self) -> None:
        self.reports: dict[str, StoredReport] = {}
        self.opinion_count = 0
        self._by_subject: dict[str, dict[str, StoredReport]] = {}

    def about(self, subject: str) -> Mapping[str, StoredReport]:
        """The reports that hold an opinion of the subject, by issuer."""
        return self._by_subject.get(subject, {})

    def put(self, report: Report, now: float) -> None:
        issuer, opinions = report.issuer, report.opinions
        if issuer in opinions:  # nobody is a witness for itself
            opinions = {subject: said for subject, said in opinions.items() if subject != issuer}
        heard = self.reports.get(issuer)
        if heard is None:
            heard = self.reports[issuer] = StoredReport({}, {}, now)
        heard.extra, heard.heard_at = report.extra, now
        self._replace(issuer, heard, opinions)

    def drop(self, issuer: str) -> None:
        if heard := self.reports.pop(issuer, None):
            self._replace(issuer, heard, {})

    def move(self, issuer: str, other: "ReportStore") -> None:
        """Hand an issuer's report, if there is one, to another store. It keeps its age."""
        if heard := self.reports.get(issuer):
            other.put(trusted_report(issuer, dict(heard.opinions), heard.extra), heard.heard_at)
            self.drop(issuer)

    def drop_subject(self, subject: str) -> None:
        for issuer, heard in list(self.about(subject).items()):
            rest = {other: said for other, said in heard.opinions.items() if other != subject}
            self._replace(issuer, heard, rest)

    def trim(
        self, max_reports: int, max_opinions: int, worth: Callable[[str], tuple[float, ...]]
    ) -> None:
        """Past either bound, drop the reports of least worth until a sixteenth is free."""
        if len(self.reports) <= max_reports and self.opinion_count <= max_opinions:
            return
        max_reports -= max_reports // 16
        max_opinions -= max_opinions // 16
        for issuer in sorted(self.reports, key=worth):
            self.drop(issuer)
            if len(self.reports) <= max_reports and self.opinion_count <= max_opinions:
                return

    def _replace(self, issuer: str, heard: StoredReport, new: Mapping[str, Opinion]) -> None:
        # Successive reports name nearly the same subjects, so index only the difference.
        old, index = heard.opinions, self._by_subject
        heard.opinions = new
        if old is new:
            return
        self.opinion_count += len(new) - len(old)
        added = new.keys() - old.keys()
        for subject in added:
            if subject in index:
                index[subject][issuer] = heard
            else:
                index[subject] = {issuer: heard}
        if len(old) + len(added) > len(new):
            for subject in old.keys() - new.keys():
                del index[subject][issuer]
                if not index[subject]:
                    del index[subject]
