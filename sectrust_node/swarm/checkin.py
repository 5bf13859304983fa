"""What a swarm's members and its observer say to each other.

Members call the observer and never the reverse, so a peer has no control route to attack. The
observer holds each call until it has something to say. Both directions carry a MAC under the
swarm's secret. This is no part of the peer protocol: a swarm runs one release throughout.
"""

import hmac
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from sectrust_node.results.samples import Turn, View

PATH = "/swarm/checkin"
ARRIVAL_PATH = "/swarm/arrival"
FINISH_PATH = "/swarm/finish"  # for a Call from a member that has played its last round
MAC_HEADER = "Swarm-Mac"
MAX_BODY_BYTES = 4 << 20
MAX_WAIT_S = 10.0
# A launcher sees its members die, so they need not call to show life. A thousand calling every
# ten seconds would keep half a core busy.
LOCK_STEP_WAIT_S = 240.0
MAX_TURNS = 64  # a member keeps this many while the observer is away
MAX_PER_CONTAINER = 1_000  # peers; a slip of the finger must not fork without end

Name = Annotated[str, Field(max_length=256)]


class _Message(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class Metadata(_Message):
    """Describes a member. Every call repeats it, so that a restarted observer loses nobody."""

    member: Name
    group: Name
    behaviour: Name
    model: Name
    malicious: bool
    victims: tuple[Name, ...] = ()
    deals_per_s: float = Field(gt=0)


class Call(_Message):
    """Sent to ARRIVAL_PATH, it asks whether the start barrier has released the member."""

    nonce: Name  # makes every reply's MAC good for one call only
    metadata: Metadata


class CheckIn(Call):
    ids: tuple[Name, ...]
    url: Name | None
    ready: bool  # whether it has met enough peers to begin
    round: int = Field(ge=0)  # the next that it will play
    quality: float = Field(ge=0, le=1)
    active: bool
    wait_s: float = Field(ge=0, le=LOCK_STEP_WAIT_S)
    turns: list[Turn] = Field(default_factory=list, max_length=MAX_TURNS)
    refusals: dict[Name, int] = Field(default_factory=dict, max_length=64)  # since the last call
    explanations: dict[Name, dict[str, Any]] = Field(default_factory=dict)
    view: View | None = None
    zones_version: int = 0  # of the network zones that it holds


class Orders(_Message):
    rounds: int | None = None  # it may play up to this many; None leaves it to keep its own pace
    wait: bool = False  # for the other members to arrive
    join: list[Name] = Field(default_factory=list)  # to use in place of its own join URLs
    active: bool = True  # whether its behaviour is switched on
    explain: list[Name] = Field(default_factory=list)
    starts: int = 0  # rises when more members have started, so that it samples the swarm again
    send_view: bool = False
    victims: dict[Name, Name] = Field(default_factory=dict)  # for attackers only: id to group
    zones: dict[Name, Annotated[int, Field(ge=0)]] | None = None  # by id; sent when they change
    zones_version: int = 0


def secret_of_run(token: str, run: str | None) -> str:
    """Return the swarm's secret. Members of another run cannot check in, even with this token."""
    return f"{token}\n{run}" if run else token


def mac(swarm_secret: str, body: bytes, answering: str = "") -> str:
    """Return a call's MAC, or a reply's if `answering` is the MAC of its call."""
    return hmac.digest(swarm_secret.encode(), f"{answering}\n".encode() + body, "sha256").hex()


def is_authentic(claimed: str, swarm_secret: str, body: bytes, answering: str = "") -> bool:
    return claimed.isascii() and hmac.compare_digest(claimed, mac(swarm_secret, body, answering))
