"""The files of the checkout, and those that `sectrust deploy` writes."""

import asyncio
import json
import re
import socket
import tomllib
from importlib import metadata

import pytest
import yaml
from check_jsonschema.builtin_schemas import get_builtin_schema
from jsonschema.validators import validator_for
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from sectrust_node.cli import main
from sectrust_node.cli.member import command as member
from sectrust_node.scenario.catalogue import shipped_scenarios
from sectrust_node.swarm.deploy.forward import forward
from tests.containers.docker import AWKWARD
from tests.support import ROOT, sectrust

COMPOSE_SCHEMA = get_builtin_schema("vendor.compose-spec")
# Made once: `jsonschema.validate` would check the schema itself at every call.
validate_compose = validator_for(COMPOSE_SCHEMA)(COMPOSE_SCHEMA).validate
MAIN_FILE = {"compose": "docker-compose.yml", "stack": "stack.yml", "kubernetes": "kubernetes.yml"}


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """Run the command in a scratch folder, and return the documents of its main file."""
    monkeypatch.chdir(tmp_path)

    def run(*args, target="compose"):
        assert main(["deploy", *args, "--target", target, "--out", "out"]) == 0
        documents = list(yaml.safe_load_all((tmp_path / "out" / MAIN_FILE[target]).read_text()))
        return documents if target == "kubernetes" else documents[0]

    return run


def scenario_of(*names):
    with open("s.toml", "w") as file:  # noqa: PTH123
        for name in names:
            print(f"[[groups]]\nname = {json.dumps(name)}\nsize = 2", file=file)
    return "s.toml"


def own_scenario(*groups):
    with open(scenario_of("honest"), "a") as file:  # noqa: PTH123
        for number, keys in enumerate(groups, 1):
            print(f'[[groups]]\nname = "own{number}"\nsize = 3\n{keys}', file=file)
    return file.name


def checkout(name):
    return yaml.safe_load((ROOT / name).read_text())


def assert_confined(service):
    assert service["read_only"] and service["cap_drop"] == ["ALL"] and service["mem_limit"]
    assert service["user"] == "65532:65532"
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_the_default_swarm_is_200_confined_peers_in_a_namespace_that_none_of_them_owns():
    document = checkout("docker-compose.yml")
    validate_compose(document)
    services = document["services"]
    peers = {name: s for name, s in services.items() if s.get("command") == ["member"]}
    assert sum(int(re.search(r"\d+", s["deploy"]["replicas"])[0]) for s in peers.values()) == 200
    for name, service in services.items():
        assert_confined(service)
        assert name == "network" or service["network_mode"] == "service:network"
        knows_cabal = "SECTRUST_CABAL" in service.get("environment", {})
        assert knows_cabal == (name in peers and name != "honest")

    override = checkout("docker-compose.addresses.yml")
    validate_compose(override)
    assert override["services"].keys() == {"network", *peers}
    read = {"SSL_CERT_FILE", *(option.envvar for option in member.params)}
    for name, service in peers.items():
        assert {*service["environment"], *override["services"][name]["environment"]} <= read


def test_the_image_pins_what_the_package_needs_at_the_tested_versions():
    needed, queue = set(), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    queue = queue["dependencies"]
    while queue:
        wanted = Requirement(queue.pop())
        if not wanted.marker or wanted.marker.evaluate({"extra": ""}):
            needed.add(canonicalize_name(wanted.name))
            queue += metadata.requires(wanted.name) or []
    pins = (ROOT / "deploy/requirements.txt").read_text().splitlines()[1:]
    assert needed <= {canonicalize_name(Requirement(pin).name) for pin in pins}
    assert set(pins) <= set((ROOT / "requirements-dev.txt").read_text().splitlines())


def test_a_change_of_any_peers_setting_replaces_every_peer_and_the_observer():
    services = checkout("docker-compose.yml")["services"]
    del services["network"]
    [run] = {service["environment"].pop("SECTRUST_RUN") for service in services.values()}
    del services["observer"]
    settings = json.dumps([service["environment"] for service in services.values()])
    variables = set(re.findall(r"\$\{(\w+)", settings)) - {"SECTRUST_CABAL"}
    assert "SECTRUST_MODEL" in variables and variables <= set(re.findall(r"\w+", run))
    assert "PEERS" not in run  # a group may grow during a run


def test_replicas_state_their_mode_as_podman_compose_needs(deploy):
    for document in checkout("docker-compose.yml"), deploy():
        groups = [s for s in document["services"].values() if s.get("command") == ["member"]]
        assert {service["deploy"]["mode"] for service in groups} == {"replicated"}


def test_peers_are_spread_evenly_over_the_fewest_containers(deploy):
    services = deploy("churn", "--per-container", "6")["services"]
    found = {
        name: (s["deploy"]["replicas"], int(s["environment"]["SECTRUST_PER_CONTAINER"]))
        for name, s in services.items()
        if "deploy" in s
    }
    assert found == {
        "honest": (1, 6),
        "honest-2": (2, 5),
        "fragile": (1, 4),
        "liar": (1, 6),
        "colluder": (1, 6),
    }
    assert services["honest"]["cpu_shares"] / services["fragile"]["cpu_shares"] == 6 / 4


@pytest.mark.parametrize("args", [*([name] for name in shipped_scenarios()), ["--addresses"]])
def test_compose_files_follow_the_specification(deploy, args):
    document = deploy(*args)
    validate_compose(document)
    for service in document["services"].values():
        assert_confined(service)


@pytest.mark.parametrize("target", ["compose", "stack"])
def test_groups_become_replicas_with_their_events_and_only_attackers_get_the_secret(
    deploy, target, tmp_path
):
    document = deploy("churn", target=target)
    validate_compose(document)
    read = {"SSL_CERT_FILE", *(option.envvar for option in member.params)}
    found = {}
    for name, service in document["services"].items():
        if service.get("command") == ["member"]:
            settings = service["environment"]
            assert settings.keys() <= read and settings["SECTRUST_DURATION_S"] == "30.0"
            secrets = "".join((tmp_path / "out" / file).read_text() for file in service["env_file"])
            events = settings.get("SECTRUST_EVENTS")
            found[name] = service["deploy"]["replicas"], events, "SECTRUST_CABAL" in secrets
    assert found == {
        "honest": (16, None, False),
        "fragile": (4, "25:crash,40:join", False),
        "liar": (6, "50:leave", True),
        "colluder": (6, "15:join", True),
    }
    assert (tmp_path / "out/attackers.env").stat().st_mode & 0o077 == 0


def test_any_group_names_give_distinct_valid_services(deploy):
    names = [
        "observer",
        "Peers",
        "a b",
        "a_b",
        "a-b-2",
        "名前",
        "…",
        "7",
        "x" * 64,
        "x" * 63,
        AWKWARD,
    ]
    services = deploy(scenario_of(*names))["services"]
    assert all(re.fullmatch(r"[a-z]([a-z0-9-]{0,28}[a-z0-9])?", name) for name in services)
    groups = [s["environment"]["SECTRUST_GROUP"] for s in list(services.values())[2:]]
    assert groups == [name.replace("$", "$$") for name in names]


def test_text_that_other_yaml_parsers_read_as_something_else_is_quoted(deploy, tmp_path):
    names = ["y", "n", "no", "1e3", "0o7", "null", "$(HOME)"]
    deploy(scenario_of(*names), target="kubernetes")
    text = (tmp_path / "out/kubernetes.yml").read_text()
    for name in names:
        assert re.search(f"value: ['\"]{re.escape(name.replace('$', '$$'))}['\"]", text)


def test_a_stack_sends_the_registrys_login_and_shows_its_dashboard_on_loopback_only(deploy, capsys):
    services = deploy("--image", "registry.test/peers:1", "--json", target="stack")["services"]
    *_, push, start, view = json.loads(capsys.readouterr().out)["commands"]
    assert push == "docker push registry.test/peers:1" and "--with-registry-auth" in start
    assert not any("ports" in service for service in services.values())
    assert "--publish 127.0.0.1:8700:8700" in view
    assert services["observer"]["environment"]["SECTRUST_PUBLIC_URL"] == "http://127.0.0.1:8700"
    assert [name for name, s in services.items() if "dashboard" in s["networks"]] == ["observer"]


async def test_the_forwarder_waits_for_the_observer_and_carries_both_directions():
    async def shout(reader, writer):
        writer.write((await reader.readline()).upper())
        writer.close()

    with socket.socket() as later:
        later.bind(("127.0.0.1", 0))
        async with await forward(("127.0.0.1", 0), later.getsockname()) as front:
            reader, writer = await asyncio.open_connection(*front.sockets[0].getsockname())
            writer.write(b"hello\n")
            await asyncio.sleep(0.05)  # so that its first try is refused
            async with await asyncio.start_server(shout, sock=later):
                assert await reader.read() == b"HELLO\n"
            writer.close()


@pytest.mark.parametrize(
    ("target", "args", "observer"),
    [
        ("compose", [], "127.0.0.1"),
        ("compose", ["--addresses"], "observer"),
        ("stack", [], "observer"),
    ],
)
def test_each_own_image_gets_a_join_url_of_its_own_and_no_secret(deploy, target, args, observer):
    document = deploy(own_scenario('image = "mine:1"', 'image = "yours:2"'), *args, target=target)
    validate_compose(document)
    for name, image, port in ("own1", "mine:1", 8701), ("own2", "yours:2", 8702):
        service = document["services"][name]
        assert (service["image"], service["deploy"]["replicas"]) == (image, 3)
        assert service["environment"] == {"SECTRUST_JOIN": f"http://{observer}:{port}"}
        assert not service.keys() & {"env_file", "command", "pull_policy"}
        assert service["read_only"] and service["cap_drop"] == ["ALL"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('command = ["node", "peer.js"]', "also give it image"),
        (
            'image = "mine"\n[[events]]\nround = 3\ngroup = "own1"\naction = "crash"',
            "cannot join, leave or crash",
        ),
    ],
)
def test_what_an_own_image_cannot_do_is_refused(deploy, capsys, keys, cause):
    assert main(["deploy", own_scenario(keys)]) == 2
    assert cause in capsys.readouterr().err


def test_a_large_stack_gets_a_subnet_to_match(deploy):
    network = deploy("--peers", "300", target="stack")["networks"]["peers"]
    assert network["ipam"]["config"][0]["subnet"].endswith("/16")


def test_the_folder_holds_the_package_and_the_users_own_behaviour(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from sectrust_node.adversary import Behaviour\nclass Sly(Behaviour): pass\n"
    )
    done = sectrust("deploy", "--behaviour", "mine:Sly", "--json", cwd=tmp_path)
    folder = tmp_path / json.loads(done.stdout)["folder"]
    for name in "deploy/plugins/mine.py", "deploy/Dockerfile", "sectrust_node/cli/member.py":
        assert (folder / name).is_file()
    assert not [path for path in folder.rglob("*") if path.is_symlink()]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["--peers", "1023", "--addresses"], "a bridge has 1,023 ports"),
        (["--peers", "6000"], "up to 5,000 peers"),
        (["--ask", "all"], "at most 64"),
        (["--image", "a b; c"], "--image must be"),
        (["--out", "taken"], "taken already exists"),
        (["--out", "taken/file"], "file already exists"),
        (["s.toml"], "printable names"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(deploy, tmp_path, capsys, args, cause):
    scenario_of("a\0b")
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/file").write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    assert main(["deploy", *args]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line and sorted(tmp_path.rglob("*")) == before
