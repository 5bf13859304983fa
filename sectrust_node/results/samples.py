"""What an honest peer tells the score keeper. Nothing here says who is malicious."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from sectrust_node.trust.engine import TrustEngine, model_of, time_of

Result = Literal["good", "bad", "none", "blamed"]
"""`none`: no answer and no outcome. `blamed`: no answer, and an outcome of 0 for the silence."""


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


def view_of(
    engine: TrustEngine, trusts: Sequence[tuple[str, float]], screened: Iterable[str]
) -> View:
    """A witness that partners displaced was never judged, so it is neither kept nor dropped."""
    model, now = model_of(engine), time_of(engine)
    kept: dict[str, bool] = {}
    for subject in screened:
        for issuer, verdict in model.screen(subject, now).items():
            if verdict != "displaced":
                kept[issuer] = verdict == "credible"
    return View(trusts, [x for x in kept if kept[x]], [x for x in kept if not kept[x]])


def full_view(engine: TrustEngine, subjects: Sequence[str]) -> View:
    return view_of(engine, [(name, engine.score(name).trust) for name in subjects], subjects)
