"""A run as plain data: all that the page draws. `saved` states the format."""

import base64
import math
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, Literal

from sectrust_node import __version__
from sectrust_node.results.summary import Data, summarise
from sectrust_node.results.totals import Seat, Tally
from sectrust_node.scenario.schema import Scenario

MAX_SHOWN_PEERS = 600  # beyond this, each group is shown by an even sample
MAX_SAVED_EXPLANATIONS = 1500
MAX_SAVED_WITNESSES = 16
MAX_SHOWN_WITNESSES = 100

_NOT_TERMS = {"subject", "deals", "witnesses"}

State = Literal["starting", "running", "finished", "stopped"]


def named_summary(tally: Tally, scenario: Scenario | str) -> Data:
    """An observer that only watches has a name for the run, but no scenario and no seed."""
    name, seed = (scenario, None) if isinstance(scenario, str) else (scenario.name, scenario.seed)
    return {"scenario": name, "seed": seed, **summarise(tally)}


def record(
    tally: Tally,
    scenario: Scenario | str,
    state: State,
    *,
    simulated: bool = False,
    switches: Iterable[tuple[int, str, bool]] = (),
) -> Data:
    marks = [
        {"round": round, "group": group, "action": "on" if active else "off"}
        for round, group, active in switches
    ]
    if isinstance(scenario, Scenario):
        marks += [event.model_dump() for event in scenario.events if event.round < tally.rounds]
    return {
        "release": __version__,
        "simulated": simulated,
        "state": state,
        "scenario": None if isinstance(scenario, str) else scenario.model_dump(mode="json"),
        "summary": named_summary(tally, scenario),
        "marks": sorted(marks, key=lambda mark: mark["round"]),
        "peers": _peers(tally),
        "down": {
            name: sum(not seat.up for seat in cohort.seats)
            for name, cohort in tally.cohorts.items()
        },
        "explanations": [],
    }


def shown_seats(tally: Tally) -> list[Seat]:
    """By group, the honest groups first."""
    step = math.ceil(len(tally.seats) / MAX_SHOWN_PEERS) or 1
    cohorts = sorted(tally.cohorts.values(), key=lambda cohort: cohort.malicious)
    return [seat for cohort in cohorts for seat in cohort.seats[::step]]


def _peers(tally: Tally) -> list[Data]:
    shown = shown_seats(tally)
    viewers = [seat for seat in shown if seat.trust_row is not None]
    matrix = tally.matrix(viewer.trust_row for viewer in viewers)
    columns = b"".join(matrix[seat.index :: len(tally.seats)] for seat in shown)
    rows = {
        viewer: base64.b64encode(columns[place :: len(viewers)]).decode()
        for place, viewer in enumerate(viewers)
    }
    return [
        {
            "seat": seat.index,
            "name": seat.name,
            "group": seat.cohort.name,
            "up": seat.up,
            "served": seat.served,
            "trusts": rows.get(seat),
        }
        for seat in shown
    ]


def sample_to_explain(tally: Tally) -> Iterator[tuple[Seat, list[Seat]]]:
    """A few honest peers, from each group in turn, each with every subject on the page."""
    shown = shown_seats(tally)
    by_group: dict[str, list[Seat]] = {}
    for seat in shown:
        if seat.up and seat.trust_row is not None:
            by_group.setdefault(seat.cohort.name, []).append(seat)
    viewers = (seat for rank in zip_longest(*by_group.values()) for seat in rank if seat)
    for viewer in islice(viewers, max(1, MAX_SAVED_EXPLANATIONS // (len(shown) or 1))):
        yield viewer, [seat for seat in shown if seat.ids and seat is not viewer]


def explanation(
    tally: Tally, viewer: Seat, subject: Seat, answer: dict[str, Any], max_witnesses: int
) -> Data:
    """An engine's explanation, with ids put into the names that the page uses."""
    kept = [witness for witness in answer["witnesses"] if witness["kept"]]
    others = [witness for witness in answer["witnesses"] if not witness["kept"]]
    others.sort(key=lambda witness: witness["reason"] == "displaced")  # they matter least
    room = max(max_witnesses // 2, max_witnesses - len(others))  # so that both kinds are shown
    listed = [*kept[:room], *others][:max_witnesses]
    terms = {key: value for key, value in answer.items() if key not in _NOT_TERMS}
    return {
        "viewer": viewer.index,
        "subject": subject.index,
        "keys": len(subject.ids),
        "deals": answer["deals"],
        "score": {term: round(value, 3) for term, value in terms.items()},
        "kept": len(kept),
        "heard": len(kept) + len(others),
        "witnesses": [_witness(tally, witness) for witness in listed],
    }


def _witness(tally: Tally, witness: Data) -> list[Any]:
    """A list, since a report holds thousands: see `saved.Witness`."""
    seat = tally.by_id.get(witness["issuer"])
    return [
        seat.name if seat else witness["issuer"][:16],
        seat.cohort.name if seat else None,
        round(witness["satisfaction"], 2),
        round(witness["direct_trust"], 2),
        witness["count"],
        round(witness["credibility"], 2),
        witness["reason"],
    ]
