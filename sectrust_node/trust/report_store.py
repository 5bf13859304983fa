"""The latest report of each issuer, indexed by subject."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from operator import ne

from sectrust_node.trust.values import Opinion, Ratings, Report, ratings_of, trusted_report


@dataclass(slots=True)
class StoredReport:
    opinions: Mapping[str, Opinion]
    extra: Mapping[str, float]
    heard_at: float
    ratings: Ratings = Ratings()  # noqa: RUF009 (a tuple)
    edits: int = 0  # at least the number of ratings that were ever added, changed or removed

    def age(self, subject: str, now: float) -> float:
        """Return the seconds since the issuer's last transaction with the subject."""
        held_s = now - self.heard_at
        return self.opinions[subject].age + (held_s if held_s > 0 else 0.0)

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
        issuer, opinions, ratings = report.issuer, report.opinions, None
        if issuer in opinions:  # nobody is a witness for itself
            opinions = {subject: said for subject, said in opinions.items() if subject != issuer}
        else:
            ratings = ratings_of(report)
        heard = self.reports.get(issuer)
        if heard is None:
            heard = self.reports[issuer] = StoredReport({}, {}, now)
        heard.extra, heard.heard_at = report.extra, now
        self._replace(issuer, heard, opinions, ratings)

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

    def _replace(
        self,
        issuer: str,
        heard: StoredReport,
        opinions: Mapping[str, Opinion],
        ratings: Ratings | None = None,
    ) -> None:
        """Index only the difference: successive reports name nearly the same subjects."""
        old, new, index = heard.ratings, ratings or Ratings.of(opinions), self._by_subject
        held = len(old.subjects)
        added: Iterable[str]
        if new.subjects[:held] == old.subjects:  # the usual case: it has only gained partners
            added = new.subjects[held:]
            heard.edits += len(added)
            if new.satisfactions[:held] != old.satisfactions:
                heard.edits += sum(map(ne, new.satisfactions, old.satisfactions))
        else:
            added = opinions.keys() - heard.opinions.keys()
            heard.edits += held + len(added)
            for subject in heard.opinions.keys() - opinions.keys():
                del index[subject][issuer]
                if not index[subject]:
                    del index[subject]
        for subject in added:
            if subject in index:
                index[subject][issuer] = heard
            else:
                index[subject] = {issuer: heard}
        heard.opinions, heard.ratings = opinions, new
        self.opinion_count += len(opinions) - held
