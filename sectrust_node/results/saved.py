"""The format of a saved run, and its reader. Later releases must go on opening version 1."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError
from sectrust_node.common.textfile import read_text
from sectrust_node.results import page, summary
from sectrust_node.results.runs import State

MAX_BYTES = 32 << 20
MAX_RUNS = 8  # as many as the page can tell apart

Count = Annotated[int, Field(ge=0, lt=2**63)]
Share = Annotated[float, Field(ge=0, le=1)] | None  # None: nothing to measure it on
Amount = Annotated[float, Field(ge=0, le=1e9)] | None
Base64 = Annotated[str, Field(pattern=r"^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?$")]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Rates(_Part):
    transactions: Count
    success_rate: Share
    random_rate: Share
    oracle_rate: Share
    requests_per_decision: Amount
    latency_median_s: Amount
    latency_p95_s: Amount
    # The first release saved none of the rest.
    good_answer_median_s: Amount = None
    good_answer_p95_s: Amount = None
    ranking_accuracy: Share = None
    victim_load: Amount = None


class GroupPoint(_Part):
    trust: Share
    trust_p10: Share
    trust_p90: Share
    dropped_share: Share


class Point(Rates):
    round: Count
    groups: dict[str, GroupPoint]


class Standing(_Part):
    peers: Count
    trust: Share
    served: Count
    busiest_served: Count
    recommenders_kept: Count
    recommenders_dropped: Count


class Group(Standing):
    behaviour: str
    model: str
    malicious: bool
    blamed: Count


class PassMark(_Part):
    figure: str
    min: float | None
    max: float | None
    value: float | None
    met: bool


class Summary(Rates):
    version: int
    scenario: str = ""
    seed: Count | None = None
    peers: Count
    down: Count
    rounds: Count
    honest: Standing
    malicious: Standing
    honest_blamed: Count
    refusals: dict[str, Count]
    groups: dict[str, Group]
    series: list[Point]
    expectations: list[PassMark] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(point.groups.keys() != self.groups.keys() for point in self.series):
            raise ValueError("its series and its groups do not match")
        return self


class Mark(_Part):
    round: Count  # how many rounds came before it
    group: str
    action: Literal["join", "leave", "crash", "partition", "heal", "on", "off"]


class SavedPeer(_Part):
    seat: Count  # the peer record's index
    name: str
    group: str
    up: bool
    served: Count
    trusts: Base64 | None  # an honest peer's: a byte for each of `peers`, as in `totals`


class Witness(NamedTuple):
    name: str
    group: str | None  # None: not a member of the swarm
    satisfaction: float
    direct_trust: float
    deals: int
    credibility: float
    reason: str


class Explanation(_Part):
    viewer: Count  # this and `subject` are a SavedPeer's `seat`
    subject: Count
    keys: Count  # how many identities the subject has; this explains the first
    deals: Count
    score: dict[str, float]
    terms: dict[str, str] | None = None  # their meanings; kept in one explanation of each viewer
    kept: Count
    heard: Count
    witnesses: list[Witness]


class Run(_Part):
    """One saved run. A run read from a JSON summary has only `summary`."""

    summary: Summary
    label: str = ""
    release: str | None = None
    simulated: bool | None = None
    state: State | None = None
    scenario: Data | None = None
    marks: list[Mark] = []
    peers: list[SavedPeer] = []
    down: dict[str, Count] = {}
    explanations: list[Explanation] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(peer.group not in self.summary.groups for peer in self.peers):
            raise ValueError("its peers and its groups do not match")
        return self


class _Report(_Part):
    runs: list[Run] = Field(min_length=1)


def load_runs(path: Path) -> list[Data]:
    """Return the runs in a report, or the one in a JSON summary. Raises InputError."""
    text = read_text(path, MAX_BYTES)
    is_report = page.DATA_TAG in text and not text.lstrip().startswith("{")
    if is_report:
        text = text.partition(page.DATA_TAG)[2].partition("</script>")[0]
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if is_report or text.lstrip().startswith("{"):
            raise InputError(f"{path}: damaged or cut short: {error}") from None
        data = None
    if not (isinstance(data, dict) and ("runs" if is_report else "series") in data):
        raise InputError(f"{path}: not a saved run; use a file from --report, or from --json")
    known = page.FORMAT_VERSION if is_report else summary.FORMAT_VERSION
    if (version := data.get("version")) != known:
        raise InputError(f"{path}: this release reads version {known}, not {version!r:.40}")
    try:
        report = _Report.model_validate(data if is_report else {"runs": [{"summary": data}]})
        runs: list[Data] = json.loads(report.model_dump_json())["runs"]
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"][2:])) or "runs"
        raise InputError(f"{path}: damaged: {where}: {first['msg'].lower()}") from None
    except ValueError:
        raise InputError(f"{path}: damaged: broken text or endless nesting") from None
    return runs


def load_labelled(files: Sequence[Path]) -> list[Data]:
    """Return the runs of all these files, each with a distinct `label`. Raises InputError."""
    stems = [path.stem for path in files]
    runs: dict[str, Data] = {}
    for path in files:
        for run in load_runs(path):
            label = run["label"] or (path.stem if stems.count(path.stem) == 1 else str(path))
            if label in runs:
                label += f" ({len(runs) + 1})"
            runs[label] = run | {"label": label}
        if len(runs) > MAX_RUNS:
            raise InputError(f"at most {MAX_RUNS} runs can be compared at once")
    return list(runs.values())
