import re

import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.lab.simulator import Simulation
from sectrust_node.results.totals import EXTERNAL, Totals
from sectrust_node.scenario.catalogue import vary
from sectrust_node.scenario.schema import parse_scenario

COMMAND = {"command": ["node", "peer.js"]}


def with_group(honest=4, **keys):
    groups = [{"name": "honest", "size": honest}, {"name": "mine", "size": 2, **keys}]
    return parse_scenario({"groups": groups}, "test")


def test_a_group_with_its_own_program_is_honest_unless_it_says_otherwise():
    honest, mine = with_group(**COMMAND).groups
    assert (honest.external, mine.external, mine.malicious) == (False, True, False)
    assert with_group(image="example.org:5000/peer:1", malicious=True).groups[1].malicious


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "node peer.js"}, "groups[2].command: must be a list of words"),
        ({"command": []}, "command: names no program"),
        ({"command": ["node", 1]}, "command[2]: input should be a valid string"),
        ({"command": ["node", "\0"]}, "NUL"),
        ({"image": "--privileged"}, "image: must be a name"),
        ({"image": "peer:${TAG}"}, "image: must be a name"),
        ({"malicious": True}, "malicious: is for a group with a command or an image"),
        ({"malicous": True}, "did you mean 'malicious'"),
        ({"declared_malicious": True, **COMMAND}, "unknown key"),
        ({"behaviour": "liar", **COMMAND}, "behaviour: has no effect"),
        ({"honest": 0, **COMMAND}, "only built-in peers are measured"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        with_group(**keys)


def test_options_change_only_its_size():
    scenario = with_group(malicious=True, **COMMAND)
    honest, mine = vary(scenario, {"model": "hardened", "peers": 12}).groups
    assert (honest.model, honest.size) == ("hardened", 8)
    assert mine == scenario.groups[1].model_copy(update={"size": 4})
    with pytest.raises(InputError, match="every attacker runs a command"):
        vary(scenario, {"behaviour": "liar"})


def test_the_simulator_refuses_it():
    with pytest.raises(InputError, match=r"'mine' runs its own program.*sectrust swarm"):
        Simulation(with_group(**COMMAND))


def test_it_has_no_row_in_the_trust_matrix():
    totals = Totals()
    record = totals.add_peer(totals.add_group("mine", EXTERNAL, EXTERNAL, False))
    assert record.trust_row is None
