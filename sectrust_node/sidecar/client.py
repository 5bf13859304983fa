"""The typed, blocking client of a sidecar's local API."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sectrust_node.common.errors import InputError
from sectrust_node.sidecar import answers
from sectrust_node.sidecar.answers import SidecarStatus, SubjectStatus, Ticket
from sectrust_node.sidecar.link import DEFAULT_ADDRESS, TIMEOUT_S, Link, SidecarError
from sectrust_node.trust.choice import NoChoiceError
from sectrust_node.trust.values import Explanation, check_name, check_outcome, subject_list
from sectrust_node.trust.watches import WatchState


class SidecarClient:
    """Calls the local API of `sectrust node --api`. Its methods mirror the engine's.

    Any number of threads may share one. It holds no connection, so there is nothing to close.
    It never repeats a request, and uses no proxy and no redirect. A subject has 1 to 512 bytes.

    Args:
        address: The sidecar's `--api`, as HOST:PORT or a URL.
        token: Its `--api-token`, if it has one.
        timeout_s: The longest wait for the connection, and for each part of an answer.

    Raises:
        SidecarError: From any method, if the sidecar refuses the call or does not answer.
        ValueError: Here or from any method, for a bad argument that is caught before sending.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        token: str | None = None,
        *,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._link = Link(address, token, timeout_s)

    def status(self) -> SidecarStatus:
        """Return the sidecar's id, model and number of peers."""
        answer = self._link.get("/v1/status", "id")
        with self._reading():
            return answers.read(SidecarStatus, answer)

    def is_ready(self) -> bool:
        """Return whether the sidecar is listening and, if it has a join address, has joined."""
        try:
            self._link.get("/readyz", "ok")
        except SidecarError as error:
            if error.reason in ("unreachable", "not-joined"):
                return False
            raise
        return True

    def metrics(self) -> str:
        """Return the sidecar's metrics, in Prometheus's text format."""
        return self._link.request("/metrics").decode(errors="replace")

    # Balancing

    def pick(self, candidates: Iterable[str], context: str | None = None) -> Ticket:
        """Pick by trust, latency, load and availability, as `Balancer.pick` does, at once.

        Args:
            candidates: Up to 1,024 subjects.
            context: The kind of service.

        Returns:
            A ticket, to hand back as soon as the request ends: the time between is the latency.

        Raises:
            NoChoiceError: If there is no candidate, or each is kept out or trusted too little.
        """
        subjects = _candidates(candidates)
        answer = self._link.post("/v1/pick", "ticket", candidates=subjects, context=context)
        if answer["ticket"] is None:
            raise NoChoiceError(answer.get("reason"))
        with self._reading():
            return answers.read(Ticket, answer, id=answer["ticket"])

    def done(self, ticket: Ticket, outcome: float, *, value: float = 1.0) -> None:
        """End a pick whose provider answered, and record the outcome and the latency.

        Args:
            ticket: From `pick`.
            outcome: From 0 (bad) to 1 (good).
            value: How much the transaction mattered, in (0, 1].

        Raises:
            SidecarError: With the reason "no-ticket", if the pick has ended or expired.
        """
        self._link.post("/v1/done", None, ticket=_id(ticket), **_outcome(outcome, value))

    def failed(self, ticket: Ticket) -> None:
        """End a pick whose provider gave no answer, refused, or lacked what was asked for.

        Args:
            ticket: From `pick`. Its subject loses availability, not trust.

        Raises:
            SidecarError: With the reason "no-ticket", if the pick has ended or expired.
        """
        self._link.post("/v1/done", None, ticket=_id(ticket), answered=False)

    def cancel(self, ticket: Ticket) -> None:
        """End a pick and learn nothing, as when the request was never sent.

        Args:
            ticket: From `pick`. One that has ended is ignored, so this is safe in `finally`.
        """
        try:
            self._link.post("/v1/done", None, ticket=_id(ticket), their_fault=False)
        except SidecarError as error:
            if error.reason != "no-ticket":
                raise

    # Trust

    def record(
        self, subject: str, outcome: float, *, value: float = 1.0, context: str | None = None
    ) -> None:
        """Record a transaction that no pick began.

        Args:
            subject: The other party.
            outcome: From 0 (bad) to 1 (good).
            value: How much the transaction mattered, in (0, 1].
            context: The kind of service.
        """
        fields = _outcome(outcome, value)
        self._link.post("/v1/outcomes", None, subject=subject, context=context, **fields)

    def record_many(
        self, outcomes: Iterable[tuple[str, float]], *, context: str | None = None
    ) -> None:
        """Record several transactions in one request: in order, and all or none.

        Args:
            outcomes: Up to 1,000 pairs of a subject and an outcome.
            context: The kind of service.
        """
        try:
            pairs = [(subject, outcome) for subject, outcome in outcomes]
        except (TypeError, ValueError) as error:
            raise InputError("outcomes must be pairs of a subject and an outcome") from error
        rows = [{"subject": x, "context": context, **_outcome(outcome)} for x, outcome in pairs]
        self._link.post("/v1/outcomes", None, outcomes=rows)

    def choose(
        self,
        candidates: Iterable[str],
        *,
        min_trust: float | None = None,
        spread: float | None = None,
        explore: float | None = None,
        context: str | None = None,
    ) -> str:
        """Have the sidecar ask a few peers for reports, then return the most trusted candidate.

        Args:
            candidates: Up to 1,024 subjects.
            min_trust: As for `TrustEngine.choose`. None takes the sidecar's own setting.
            spread: Likewise.
            explore: Likewise.
            context: The kind of service.

        Raises:
            NoChoiceError: If there is no candidate, or each is kept out or trusted too little.
        """
        policy = {"min_trust": min_trust, "spread": spread, "explore": explore}
        answer = self._link.post(
            "/v1/choose", "choice", candidates=_candidates(candidates), context=context, **policy
        )
        if answer["choice"] is None:
            raise NoChoiceError(answer.get("reason"))
        return str(answer["choice"])

    def rank(
        self, candidates: Iterable[str], *, context: str | None = None
    ) -> list[tuple[str, float]]:
        """Ask as `choose` does, then return each candidate with its trust, the most trusted first.

        Args:
            candidates: Up to 1,024 subjects. Those that `--allow` or `--block` bars are left out.
            context: The kind of service.
        """
        if not (subjects := subject_list("candidates", candidates)):
            return []
        answer = self._link.post("/v1/choose", "ranking", candidates=subjects, context=context)
        with self._reading():
            return [(row["subject"], row["trust"]) for row in answer["ranking"]]

    def check(
        self, subjects: Iterable[str], *, below: float = 0.0, context: str | None = None
    ) -> dict[str, WatchState]:
        """Return each subject's state, as a `Watch` would have it: "ok", "distrusted" or "banned".

        Poll it with the subjects that are connected. It answers at once, and has the sidecar get
        reports in the background.

        Args:
            subjects: Up to 1,024.
            below: The threshold, as for `TrustEngine.watch`.
            context: The kind of service.
        """
        names = subject_list("subjects", subjects)
        answer = self._link.post(
            "/v1/check", "states", subjects=names, below=below, context=context
        )
        with self._reading():
            return dict(answer["states"])

    def explain(self, subject: str, *, context: str | None = None) -> Explanation:
        """Return a subject's score and witnesses, from the reports already heard.

        Args:
            subject: Any subject, known or not.
            context: The kind of service.
        """
        check_name(subject)
        answer = self._link.get("/v1/trust", "witnesses", subject=subject, context=context)
        with self._reading():
            return answers.read_explanation(answer)

    def subjects(self, *, context: str | None = None) -> list[SubjectStatus]:
        """Return the known peers and the latest 1,000 other partners and bans, most trusted first.

        Args:
            context: The kind of service.
        """
        answer = self._link.get("/v1/peers", "subjects", context=context)
        with self._reading():
            return answers.read_subjects(answer)

    # What the operator decides

    def ban(self, subject: str, for_s: float | None = None) -> None:
        """Ban a subject in every context, as `TrustEngine.ban` does.

        Args:
            subject: Any subject. An earlier ban on it is replaced.
            for_s: How long the ban lasts, in seconds. None is for good.
        """
        for_s = None if for_s == math.inf else for_s  # JSON has no infinity
        self._link.post("/v1/ban", None, subject=subject, for_s=for_s)

    def unban(self, subject: str) -> None:
        """Lift a ban.

        Args:
            subject: Any subject, banned or not.
        """
        self._link.post("/v1/unban", None, subject=subject)

    def forget(self, subject: str) -> None:
        """Drop the outcomes with a subject, its report, and what others have said of it so far.

        Args:
            subject: It is forgotten in every context, but a ban on it stays.
        """
        self._link.post("/v1/forget", None, subject=subject)

    def conceal(self, subject: str, concealed: bool = True) -> None:
        """Keep a subject out of the sidecar's reports. Scores are unaffected.

        Args:
            subject: Any subject, known or not.
            concealed: False puts it back.
        """
        self._link.post("/v1/conceal", None, subject=subject, concealed=bool(concealed))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self._link.not_a_node() from None


def _candidates(candidates: Iterable[str]) -> list[str]:
    if not (subjects := subject_list("candidates", candidates)):
        raise NoChoiceError("there are no candidates")
    return subjects


def _outcome(outcome: float, value: float = 1.0) -> dict[str, float]:
    """The engine takes True and False, but the API only numbers."""
    check_outcome(outcome, value)
    return {"satisfaction": float(outcome), "value": float(value)}


def _id(ticket: Ticket) -> str:
    if not isinstance(ticket, Ticket):
        raise InputError(f"expected the Ticket that pick returned, not {ticket!r:.60}")
    return ticket.id
