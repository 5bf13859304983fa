"""All that one member of a swarm is told, whether a launcher or a container starts it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from pydantic import ValidationError

from sectrust_node.adversary.registry import make_behaviour
from sectrust_node.common.errors import InputError
from sectrust_node.scenario.network import Conditions
from sectrust_node.swarm.checkin import Metadata
from sectrust_node.swarm.member.host import Host
from sectrust_node.trust.choice import Policy
from sectrust_node.trust.turn import Rule


@dataclass(frozen=True, kw_only=True)
class MemberSettings:
    """It says nothing of any other member, so an honest one cannot learn who is malicious."""

    name: str
    group: str
    behaviour: str
    options: Mapping[str, Any]
    model: str
    params: Mapping[str, Any]
    policy: Mapping[str, Any]
    deals_per_s: float
    candidates: int
    ask: int | Literal["auto"]
    observer_url: str
    swarm_secret: str = field(repr=False)
    cabal: str | None = field(repr=False)  # the attackers' own secret
    choose: Rule = "trust"
    conditions: Mapping[str, Any] | None = None  # from `Scenario.conditions`
    listen: str = "127.0.0.1:0"
    join: Sequence[str] = ()
    meet: int = 1  # peers to know before the first round
    first_round: int = 0
    lock_step: bool = False  # whether it waits for the observer to grant each round
    deployed: bool = False  # together with an observer, which is therefore worth waiting for
    seed: int | None = None
    key_seed: bytes = field(default_factory=lambda: os.urandom(32), repr=False)

    def __post_init__(self) -> None:
        self._parse_conditions()

    @cached_property
    def metadata(self) -> Metadata:
        behaviour = make_behaviour(self.behaviour, self.options)
        return Metadata(
            member=self.name,
            group=self.group,
            behaviour=self.behaviour,
            model=self.model,
            malicious=behaviour.malicious,
            victims=behaviour.targets(),
            deals_per_s=self.deals_per_s,
        )

    def make_host(self) -> Host:
        """Return a new host. Each has the same keys, and an empty memory."""
        behaviour = make_behaviour(self.behaviour, self.options)
        behaviour.rng.seed(self.seed and self.seed + 1)  # not the node's own sequence
        names = "listen", "join", "model", "params", "ask", "seed"
        options = {name: getattr(self, name) for name in names} | vars(Policy.parse(self.policy))
        if conditions := self._parse_conditions():
            options["limits"] = {
                "ask_timeout_s": conditions.ask_timeout_s,
                "transact_timeout_s": conditions.timeout_s,
            }
        return Host(behaviour, options, self.cabal, self.key_seed, conditions)

    def _parse_conditions(self) -> Conditions | None:
        try:
            return None if self.conditions is None else Conditions.model_validate(self.conditions)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("conditions", *first["loc"])))
            raise InputError(f"{where}: {first['msg'].lower()}") from None
