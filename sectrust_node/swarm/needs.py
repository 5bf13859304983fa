"""What a scenario needs in order to run on real peers, as processes or in containers."""

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.schema import Scenario

FORKED_MIB = 12  # for a peer that shares its parent's libraries; each of 300 had 11 to itself
IDENTITY_MIB = 2  # an allowance for each further one of a Sybil, not a measurement


def check_live(scenario: Scenario) -> None:
    """Raise InputError if only the simulator can run the scenario."""
    if scenario.workload.ask == "all":
        raise InputError("a live peer asks at most 64 others; `sectrust simulate` can ask all")


def launcher_descriptors(scenario: Scenario) -> int:
    return 4 * scenario.peers + 256
