import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.scenario.catalogue import load_scenario, shipped_scenarios, vary
from sectrust_node.scenario.schema import parse_scenario

# Version 1 of the format, with every key: it must go on loading.
CLEAN = """version = 1
name = "café"
description = "Everything."
seed = 7

[workload]
rounds = 10
deals_per_s = 4
candidates = 3
ask = 4

[[groups]]
name = "good"
size = 6
model = "sectrust"
params = { decay = 0.2 }
policy = { spread = 0.1 }

[[groups]]
name = "bad"
size = 4
behaviour = "liar"
options = { rate = 0.5, victims = ["good"] }

[[events]]
round = 3
group = "bad"
action = "join"
"""


def load(tmp_path, data):
    path = tmp_path / "mine.toml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_scenario(str(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    scenario = load(tmp_path, CLEAN.replace("\n", "\r\n").encode(encoding))
    assert scenario == load(tmp_path, CLEAN)
    assert (scenario.name, scenario.peers, scenario.groups[1].new_behaviour().rate) == (
        "café",
        10,
        0.5,
    )


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("size = 4", "sise = 4", "groups[2].sise: unknown key 'sise'; did you mean 'size'?"),
        ("[workload]", "[worklod]", "did you mean 'workload'?"),
        ("rounds", "round", "workload.round: unknown key 'round'; did you mean 'rounds'?"),
        ('"liar"', '"lier"', "groups[2].behaviour: unknown behaviour 'lier'; did you mean 'liar'?"),
        ("rate =", "rat =", "groups[2].options: unknown option 'rat'; did you mean 'rate'?"),
        ("0.2", "-1", "groups[1].params: decay must be a number from 0"),
        ("size = 4", 'size = "4"', "groups[2].size: input should be a valid integer"),
        ("size = 4", "size = 4000000", "groups[2].size: input should be less than"),
        ("size = 6", "size = 0", "no honest peer"),
        ("size = 4\n", "", "groups[2].size: is missing"),
        ("ask = 4", "ask = 'most'", "workload.ask: must be 0 to 64, 'auto' or 'all'"),
        ("ask = 4", "choose = 'best'", "workload.choose: unknown rule 'best'"),
        ("ask = 4", "choose = [1]", "workload.choose: unknown rule"),
        ("per_s = 4", "per_s = nan", "workload.deals_per_s"),
        ('group = "bad"', 'group = "bda"', "events[1].group: unknown group 'bda'"),
        ('["good"]', '["god"]', "options.victims: unknown group 'god'; did you mean 'good'?"),
        ('"join"', '"joins"', "did you mean 'join'?"),
        ('name = "bad"', 'name = "good"', "used twice"),
        ("version = 1", "version = 2", "this release reads version 1, not 2"),
        ("seed = 7", "seed = ", "not valid TOML"),
        ("seed = 7", "seed =\u00a07", "that line has a no-break space"),
        ('"join"', "“join”", "that line has curly quotation marks"),
        ("seed = 7", "seed = " + "[" * 5000, "nested too deeply"),
        ("seed = 7", "#" * (1 << 20), "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_names_its_file_and_key(tmp_path, right, wrong, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, CLEAN.replace(right, wrong))
    assert "mine.toml" in str(error.value)
    assert message in str(error.value)


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="line 2: not valid utf-8"):
        load(tmp_path, CLEAN.encode("cp1252"))


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_load_by_name_and_scale(name):
    assert vary(load_scenario(name), {"peers": 37}).peers == 37


def test_an_unknown_scenario_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'mixed'"):
        load_scenario("mixd")


def test_options_override_the_scenario():
    changes = {"peers": 50, "malicious": 0.2, "behaviour": "oscillator:good=3", "model": "alone"}
    groups = vary(load_scenario(), changes).groups
    assert [(g.name, g.size, g.model) for g in groups] == [
        ("honest", 40, "alone"),
        ("oscillator", 10, "alone"),
    ]
    assert groups[1].new_behaviour().good == 3


@pytest.mark.parametrize(
    "changes", [{"peers": 1}, {"malicious": 40}, {"malicious": float("nan")}, {"rounds": 0}]
)
def test_a_bad_override_is_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        vary(load_scenario(), changes)


def test_a_file_that_names_no_rule_means_what_it_did_in_the_first_release():
    workload = parse_scenario({"groups": [{"name": "a", "size": 2}]}, "test").workload
    assert (workload.ask, workload.choose) == (8, "trust")


def test_the_thesis_keeps_its_rules_and_the_other_scenarios_ask_in_the_background():
    for name in shipped_scenarios():
        workload = load_scenario(name).workload
        assert (workload.ask, workload.choose) == (8 if "thesis" in name else "auto", "trust")
