"""Files for Docker Compose, and for a Docker Swarm stack."""

from collections.abc import Callable, Mapping

from sectrust_node.common.data import Data
from sectrust_node.common.errors import InputError
from sectrust_node.swarm.deploy import forward
from sectrust_node.swarm.deploy.folder import Deployment, to_yaml
from sectrust_node.swarm.deploy.plan import (
    OBSERVER_LIMIT_MIB,
    OBSERVER_PORT,
    PEER_PORT,
    USER_ID,
    VERDICT_NOTE,
    GroupPlan,
    OwnGroupPlan,
    Plan,
    reachable_at,
)

BRIDGE_PORTS = 1023  # Linux's limit
_MEETING_PORTS = f"{PEER_PORT}-{PEER_PORT + 7}"
_DEFAULT_OVERLAY_CONTAINERS = 240  # an overlay is a /24, less an address for each node
_PEER_CPU_SHARES = 1024  # Docker's default for a container
_MOST_CPU_SHARES = 262144  # the kernel's limit
_TASKS = 64  # processes and threads in a container
_TASKS_PER_PEER = 16  # most are threads that look names up
_OWN_PEER_TASKS = 512
_LARGE_OVERLAY = "10.200.0.0/16"
_ON_PEERS_NETWORK: Data = {"networks": {"peers": {"aliases": ["peers"]}}}


def compose(plan: Plan, addresses: bool = False) -> Deployment:
    """Return the files for Compose. Without `addresses`, peers share one network namespace."""
    if addresses and plan.containers >= BRIDGE_PORTS:
        raise InputError(
            f"a bridge has {BRIDGE_PORTS:,} ports, too few for {plan.containers:,} containers and "
            "the observer; raise --per-container, or leave out --addresses"
        )
    confined: Data = {"security_opt": ["no-new-privileges:true"]}
    common = _container(plan) | confined | {"pull_policy": "never", "pids_limit": _TASKS}
    published = f"127.0.0.1:${{SECTRUST_PORT:-{OBSERVER_PORT}}}"
    front = {
        "build": {"context": ".", "dockerfile": "deploy/Dockerfile", "args": ["BASE_IMAGE"]},
        "ports": [f"{published}:{OBSERVER_PORT}"],
    }
    observer: Data = common | _observer(plan, _literal) | {"mem_limit": f"{OBSERVER_LIMIT_MIB}m"}
    observer["cpu_shares"] = _MOST_CPU_SHARES  # or a busy machine would starve it
    observer["environment"]["SECTRUST_PUBLIC_URL"] = f"http://{published}"
    document: Data
    if addresses:
        place, settings = _ON_PEERS_NETWORK, reachable_at("peers", "observer")
        own_place, observer_host = {"networks": ["peers"]}, "observer"
        services = {"observer": observer | front | {"networks": ["default", "peers"]}}
        document = {"services": services, "networks": {"peers": {"internal": True}}}
    else:
        place = {"network_mode": "service:network"}
        own_place, observer_host = place, "127.0.0.1"
        settings = {"SECTRUST_MEETING_PORTS": _MEETING_PORTS}
        holder = common | front | {"entrypoint": ["sleep", "infinity"], "mem_limit": "32m"}
        services = {"network": holder, "observer": observer | place}
        document = {"services": services}
    for service in plan.services:
        services[service.name] = {
            **common | place | _member(service, settings, _literal),
            **_replicas(service),
            "cpu_shares": min(_PEER_CPU_SHARES * service.peers_each, _MOST_CPU_SHARES),
            "pids_limit": _TASKS + _TASKS_PER_PEER * (service.peers_each - 1),
        }
    for group in plan.own_groups:
        services[group.name] = {
            **_own_peer(plan, group, observer_host) | confined | own_place | _replicas(group),
            "pids_limit": _OWN_PEER_TASKS,
        }
    files = {"docker-compose.yml": to_yaml(document)}
    commands = ["docker compose up --detach --remove-orphans"]
    notes = [f"The dashboard will be at http://127.0.0.1:{OBSERVER_PORT}."]
    if plan.observer_ends:
        commands += [
            "observer=$(docker compose ps --all --quiet observer)",
            'docker logs --follow "$observer"',
            '(exit "$(docker wait "$observer")")',
        ]
        notes.append(VERDICT_NOTE)
    return Deployment(files, _secrets(plan), commands, ["docker compose down"], notes)


def _replicas(group: GroupPlan | OwnGroupPlan) -> Data:
    return {
        "depends_on": ["observer"],
        "mem_limit": f"{group.limit_mib}m",
        # Without the mode, podman-compose starts one replica.
        "deploy": {"mode": "replicated", "replicas": group.size},
    }


def stack(plan: Plan) -> Deployment:
    """Return the files for Docker Swarm. It publishes no port: see `forward`."""

    def deploy(replicas: int, limit_mib: int, restart: str = "none") -> Data:
        return {
            "replicas": replicas,
            "endpoint_mode": "dnsrr",  # peers dial each other, not a load balancer
            "resources": {"limits": {"memory": f"{limit_mib}M"}},
            "restart_policy": {"condition": restart},
            "update_config": {"parallelism": 0},  # a second run replaces all of them at once
        }

    services = {
        "observer": {
            **_container(plan) | _observer(plan, _untemplated),
            "networks": ["dashboard", "peers"],
            "deploy": deploy(1, OBSERVER_LIMIT_MIB, "none" if plan.observer_ends else "any"),
        }
    }
    for service in plan.services:
        services[service.name] = {
            **_container(plan) | _ON_PEERS_NETWORK,
            **_member(service, reachable_at("peers", "observer"), _untemplated),
            "deploy": deploy(service.size, service.limit_mib),
        }
    for group in plan.own_groups:
        services[group.name] = {
            **_own_peer(plan, group, "observer"),
            "networks": ["peers"],
            "deploy": deploy(group.size, group.limit_mib),
        }
    peers: Data = {"driver": "overlay", "internal": True}
    if plan.containers > _DEFAULT_OVERLAY_CONTAINERS:
        peers["ipam"] = {"config": [{"subnet": _LARGE_OVERLAY}]}
    networks = {"peers": peers, "dashboard": {"driver": "overlay", "attachable": True}}
    services["observer"]["environment"]["SECTRUST_PUBLIC_URL"] = f"http://127.0.0.1:{OBSERVER_PORT}"
    document = {"version": "3.9", "services": services, "networks": networks}
    commands = [f"docker stack deploy --with-registry-auth --compose-file stack.yml {plan.name}"]
    observer, notes = f"{plan.name}_observer", []
    if plan.observer_ends:
        # The newest task is listed first, and earlier runs' follow.
        state = f"docker service ps --format '{{{{.CurrentState}}}}' {observer} | head -n 1"
        commands += [
            f"until sleep 5; {state} | grep -Eq '^(Complete|Failed|Rejected)'; do :; done",
            f'docker service logs --raw "$(docker service ps --quiet {observer} | head -n 1)"',
            f"{state} | grep -q ^Complete",
        ]
        notes.append(VERDICT_NOTE)
    else:
        commands.append(
            f"docker run --rm --init --network {plan.name}_dashboard "
            f"--publish 127.0.0.1:{OBSERVER_PORT}:{OBSERVER_PORT} --entrypoint python3 "
            f"{plan.image} -m {forward.__name__} observer {OBSERVER_PORT}"
        )
        notes.append(f"`docker service logs {observer}` has the link that unlocks the switches.")
    files = {"stack.yml": to_yaml(document)}
    return Deployment(files, _secrets(plan), commands, [f"docker stack rm {plan.name}"], notes)


def descriptor_limit(peers: int) -> int:
    """Return a limit that suffices for the observer, to which every peer keeps a connection."""
    return max(8192, 2 * peers)


def _container(plan: Plan) -> Data:
    descriptors = descriptor_limit(plan.peers)
    return {
        "image": plan.image,
        "user": f"{USER_ID}:{USER_ID}",
        "read_only": True,
        "cap_drop": ["ALL"],
        "init": True,
        "ulimits": {"nofile": {"soft": descriptors, "hard": descriptors}},
        "logging": {"driver": "json-file", "options": {"max-size": "1m"}},
    }


def _observer(plan: Plan, escape: Callable[[str], str]) -> Data:
    environment = {key: escape(text) for key, text in plan.observer_environment().items()}
    return {"command": ["observe"], "env_file": ["members.env"], "environment": environment}


def _member(service: GroupPlan, settings: Mapping[str, str], escape: Callable[[str], str]) -> Data:
    return {
        "command": ["member"],
        "env_file": ["members.env", "attackers.env"] if service.malicious else ["members.env"],
        "environment": {**{k: escape(text) for k, text in service.environment.items()}, **settings},
    }


def _own_peer(plan: Plan, group: OwnGroupPlan, observer: str) -> Data:
    return _container(plan) | {
        "image": group.image,
        "volumes": [{"type": "tmpfs", "target": "/tmp"}],  # a stack ignores the key `tmpfs`
        "environment": group.environment(observer),
        "labels": {"sectrust.run": plan.run},  # so that a second run replaces it too
    }


def _secrets(plan: Plan) -> dict[str, str]:
    return {
        "members.env": f"SECTRUST_TOKEN={plan.token}\n",
        "attackers.env": f"SECTRUST_CABAL={plan.cabal}\n",
    }


def _literal(text: str) -> str:
    """Escape text against Compose's interpolation."""
    return text.replace("$", "$$")


def _untemplated(text: str) -> str:
    """Escape text for Swarm, which also reads every variable as a Go template."""
    return _literal(text).replace("{{", '{{"{{"}}')
