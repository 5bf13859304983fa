"""What a peer has done so far, for metrics and observers."""

from collections import Counter, deque
from dataclasses import dataclass, field


@dataclass(slots=True)
class Counters:
    """Keys are kinds of request (hello, ask, transact) or classes of refusal, never free text."""

    sent: Counter[str] = field(default_factory=Counter)  # by kind, second tries included
    served: Counter[str] = field(default_factory=Counter)  # by kind
    requests_refused: Counter[str] = field(default_factory=Counter)  # by this peer, by class
    replies_refused: Counter[str] = field(default_factory=Counter)  # by this peer, by class
    unanswered: int = 0  # requests that brought nothing usable
    local_errors: int = 0
    failed_saves: int = 0
    blamed: int = 0  # outcomes of 0 recorded for no response
    decisions: int = 0
    decision_s: float = 0.0  # spent consulting, over all decisions
    latest_decisions_s: deque[float] = field(default_factory=lambda: deque(maxlen=256))

    def decided(self, took_s: float) -> None:
        self.decisions += 1
        self.decision_s += took_s
        self.latest_decisions_s.append(took_s)
