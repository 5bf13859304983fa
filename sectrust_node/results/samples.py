"""What an honest peer tells the observer. Nothing here says who is malicious."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sectrust_node.common.data import Data
from sectrust_node.trust.engine import TrustEngine, ledger_of
from sectrust_node.trust.ledger import Ledger
from sectrust_node.trust.turn import Result


class View(NamedTuple):
    """A peer's trust in some subjects, and whom Algorithm 1 kept or dropped on the way."""

    trusts: Sequence[tuple[str, float]]
    kept: Sequence[str]
    dropped: Sequence[str]


class Turn(NamedTuple):
    """One decision and its result."""

    round: int
    view: View  # of the candidates
    provider: str | None  # None if nobody was trusted enough
    result: Result
    requests: int
    latency_s: float  # until the choice was made
    duration_s: float | None = None  # until the result; None in a simulation without a network
    reach: Sequence[float] = ()  # each candidate's chance to get through; none means 1 for all


def view_of(ledger: Ledger, trusts: Sequence[tuple[str, float]], screened: Iterable[str]) -> View:
    """A witness that partners displaced was never judged, so it is neither kept nor dropped."""
    kept: dict[str, bool] = {}
    for subject in screened:
        for issuer, verdict in ledger.verdicts(subject).items():
            if verdict != "displaced":
                kept[issuer] = verdict == "credible"
    return View(trusts, [x for x in kept if kept[x]], [x for x in kept if not kept[x]])


def full_view(ledger: Ledger, subjects: Sequence[str]) -> View:
    return view_of(ledger, [(name, ledger.score(name).trust) for name in subjects], subjects)


def explain(engine: TrustEngine, subject: str) -> Data:
    """Return the engine's explanation, with what each term means in its model."""
    return engine.explain(subject).to_dict() | {"terms": dict(ledger_of(engine).model.terms)}
