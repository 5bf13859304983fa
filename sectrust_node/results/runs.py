"""A run as plain data: all that the page draws. `saved` states the format."""

import base64
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, Literal

from sectrust_node import __version__
from sectrust_node.common.data import Data
from sectrust_node.results.samples import explain
from sectrust_node.results.summary import summarise
from sectrust_node.results.totals import PeerRecord, Totals
from sectrust_node.scenario.schema import Scenario
from sectrust_node.trust.engine import TrustEngine
from sectrust_node.trust.values import Score

MAX_SHOWN_PEERS = 600  # beyond this, each group is shown by an even sample
MAX_SAVED_EXPLANATIONS = 1500
MAX_SAVED_WITNESSES = 16
MAX_SHOWN_WITNESSES = 100


State = Literal["starting", "running", "finished", "stopped"]


def named_summary(totals: Totals, scenario: Scenario | str) -> Data:
    """Return the summary with the run's name, seed and pass marks. A name alone has neither."""
    summary = summarise(totals)
    if isinstance(scenario, str):
        return {"scenario": scenario, "seed": None, **summary, "expectations": []}
    checked = [expectation.check(summary) for expectation in scenario.expectations]
    return {"scenario": scenario.name, "seed": scenario.seed, **summary, "expectations": checked}


def run_data(
    totals: Totals,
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
        marks += [event.model_dump() for event in scenario.events if event.round < totals.rounds]
    return {
        "release": __version__,
        "simulated": simulated,
        "state": state,
        "scenario": None if isinstance(scenario, str) else scenario.model_dump(mode="json"),
        "summary": named_summary(totals, scenario),
        "marks": sorted(marks, key=lambda mark: mark["round"]),
        "peers": _peers(totals),
        "down": {
            name: sum(not record.up for record in group.records)
            for name, group in totals.groups.items()
        },
        "explanations": [],
    }


def shown_peers(totals: Totals) -> list[PeerRecord]:
    """Return the peers that the page shows, by group, the honest groups first."""
    step = math.ceil(len(totals.records) / MAX_SHOWN_PEERS) or 1
    groups = sorted(totals.groups.values(), key=lambda group: group.malicious)
    return [record for group in groups for record in group.records[::step]]


def _peers(totals: Totals) -> list[Data]:
    shown = shown_peers(totals)
    viewers = [record for record in shown if record.trust_row is not None]
    matrix = totals.matrix(viewer.trust_row for viewer in viewers)
    columns = b"".join(matrix[record.index :: len(totals.records)] for record in shown)
    rows = {
        viewer: base64.b64encode(columns[place :: len(viewers)]).decode()
        for place, viewer in enumerate(viewers)
    }
    return [
        {
            "seat": record.index,
            "name": record.name,
            "group": record.group.name,
            "up": record.up,
            "served": record.served,
            "trusts": rows.get(record),
        }
        for record in shown
    ]


def sample_to_explain(totals: Totals) -> Iterator[tuple[PeerRecord, list[PeerRecord]]]:
    """Yield a few honest peers, from each group in turn, each with the subjects to explain."""
    shown = shown_peers(totals)
    by_group: dict[str, list[PeerRecord]] = {}
    for record in shown:
        if record.up and record.trust_row is not None:
            by_group.setdefault(record.group.name, []).append(record)
    viewers = (record for rank in zip_longest(*by_group.values()) for record in rank if record)
    for viewer in islice(viewers, max(1, MAX_SAVED_EXPLANATIONS // (len(shown) or 1))):
        yield viewer, [record for record in shown if record.ids and record is not viewer]


def explain_sample(totals: Totals, engine_of: Callable[[str], TrustEngine]) -> list[Data]:
    """Return a report's explanations, from engines that run in this process."""
    explanations = []
    for viewer, subjects in sample_to_explain(totals):
        for subject in subjects:
            answer = explain(engine_of(viewer.ids[0]), subject.ids[0])
            explanations.append(explanation(totals, viewer, subject, answer, MAX_SAVED_WITNESSES))
    return explanations


def explanation(
    totals: Totals, viewer: PeerRecord, subject: PeerRecord, answer: Data, max_witnesses: int
) -> Data:
    """Convert an engine's explanation, replacing ids with the names that the page uses."""
    kept = [witness for witness in answer["witnesses"] if witness["kept"]]
    others = [witness for witness in answer["witnesses"] if not witness["kept"]]
    others.sort(key=lambda witness: witness["reason"] == "displaced")  # they matter least
    room = max(max_witnesses // 2, max_witnesses - len(others))  # so that both kinds are shown
    listed = [*kept[:room], *others][:max_witnesses]
    terms = {term: answer[term] for term in Score.__slots__ if term in answer}
    return {
        "viewer": viewer.index,
        "subject": subject.index,
        "keys": len(subject.ids),
        "deals": answer["deals"],
        "score": {term: round(value, 3) for term, value in terms.items()},
        "terms": answer.get("terms"),
        "kept": len(kept),
        "heard": len(kept) + len(others),
        "witnesses": [_witness(totals, witness) for witness in listed],
    }


def _witness(totals: Totals, witness: Data) -> list[Any]:
    """Return a `saved.Witness`. It is a list to save space, since a report holds thousands."""
    record = totals.by_id.get(witness["issuer"])
    return [
        record.name if record else witness["issuer"][:16],
        record.group.name if record else None,
        round(witness["satisfaction"], 2),
        round(witness["direct_trust"], 2),
        witness["count"],
        round(witness["credibility"], 2),
        witness["reason"],
    ]
