"""Kubernetes manifests: a Job for each group, since peers stop by themselves, and the observer."""

import math
from collections.abc import Mapping
from typing import Any

from sectrust_node.common.data import Data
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

# A label of our own, since what it selects is deleted: another application may share the name.
_SWARM = "sectrust-swarm"
_INSTANCE = "app.kubernetes.io/instance"
_ROLE = "app.kubernetes.io/component"

# A busy node shares its processors in proportion to these requests, in thousandths of a core.
_POD_MILLICORES = 10
_FURTHER_PEER_MILLICORES = 2
_OBSERVER_MILLICORES = 250, 1000  # and one for each peer, up to the core that it can use
_START_S = 300  # for the observer to be scheduled, pulled and listening
_OVERRUN_S = 3600  # beyond a run's rounds: for pulling images, the start barrier and lingering


def kubernetes(plan: Plan) -> Deployment:
    ports = [{"name": "observer", "port": OBSERVER_PORT}]
    ports += [{"name": f"join-{own.join_port}", "port": own.join_port} for own in plan.own_groups]
    front = {"selector": _labels(plan, "observer"), "ports": ports}
    directory = {
        "clusterIP": "None",  # its name resolves to the peers themselves
        "selector": _labels(plan, "peer"),
        "ports": [{"port": PEER_PORT}],
    }
    objects = [
        _object(plan, "networking.k8s.io/v1", "NetworkPolicy", "peers", spec=_network_policy(plan)),
        _object(plan, "v1", "Service", "observer", spec=front),
        _object(plan, "v1", "Service", "peers", spec=directory),
        _observer(plan),
        *(_members(plan, service) for service in plan.services),
        *(_own_peers(plan, group) for group in plan.own_groups),
    ]
    secrets = [
        _object(plan, "v1", "Secret", "members", stringData={"SECTRUST_TOKEN": plan.token}),
        _object(plan, "v1", "Secret", "attackers", stringData={"SECTRUST_CABAL": plan.cabal}),
    ]
    return Deployment(
        {"kubernetes.yml": to_yaml(*objects)},
        {"secrets.yml": to_yaml(*secrets)},
        _commands(plan),
        [_delete(plan, "job,deployment,service,networkpolicy,secret")],
        _notes(plan),
    )


def _commands(plan: Plan) -> list[str]:
    """Each command waits for what the next one needs, so that they can be pasted together."""
    observer = f"{plan.name}-observer"
    if plan.observer_ends:
        ready = f"kubectl wait job/{observer} --for 'jsonpath={{.status.ready}}=1'"
        watch = [
            f"kubectl logs job/{observer} --follow",
            # The log may be cut short. A Job's first condition appears when it succeeds or fails.
            f"kubectl wait job/{observer} --for 'jsonpath={{.status.conditions[0].status}}=True'"
            f" --timeout {_longest_s(plan)}s",
            f"kubectl get pods --selector job-name={observer} | grep Completed",
        ]
    else:
        ready = f"kubectl rollout status deployment/{observer}"
        watch = [f"kubectl logs deployment/{observer}", _port_forward(plan)]
    return [
        # A Job cannot be changed or run again. Services stay, as DNS caches hold their addresses.
        _delete(plan, "job,deployment"),
        # The observer goes first: peers that do not find it begin without a start barrier.
        f"kubectl apply --filename secrets.yml --filename kubernetes.yml --selector {_ROLE}!=peer",
        f"{ready} --timeout {_START_S}s",
        f"kubectl apply --filename kubernetes.yml --selector {_ROLE}=peer",
        *watch,
    ]


def _notes(plan: Plan) -> list[str]:
    if not plan.observer_ends:
        return []
    return [
        VERDICT_NOTE,
        f"For the dashboard meanwhile: {_port_forward(plan)}",
    ]


def _port_forward(plan: Plan) -> str:
    return f"kubectl port-forward service/{plan.name}-observer {OBSERVER_PORT}"


def _longest_s(plan: Plan) -> int:
    workload = plan.scenario.workload
    return math.ceil(workload.rounds / workload.deals_per_s) + _OVERRUN_S


def _delete(plan: Plan, kinds: str) -> str:
    """Return a command that ends only when the pods have gone."""
    return f"kubectl delete {kinds} --selector {_SWARM}={plan.name} --cascade=foreground"


def _observer(plan: Plan) -> Data:
    least, most = _OBSERVER_MILLICORES
    container = {
        **_our_container(plan, "observe", plan.observer_environment(), ["members"]),
        **_resources(min(least + plan.peers, most), OBSERVER_LIMIT_MIB),
        # A readiness probe would take a busy observer out of its Service, and so from its members.
        "startupProbe": {
            "httpGet": {"path": "/healthz", "port": OBSERVER_PORT},
            "periodSeconds": 1,
            "timeoutSeconds": 5,
            "failureThreshold": _START_S,
        },
    }
    if plan.observer_ends:  # its exit status is the verdict, so a failure must not be retried
        pod = _pod(plan, "observer", container, restartPolicy="Never")
        return _object(
            plan, "batch/v1", "Job", "observer", spec={"backoffLimit": 0, "template": pod}
        )
    spec = {
        "replicas": 1,
        "strategy": {"type": "Recreate"},  # two observers would each see half the swarm
        "selector": {"matchLabels": _labels(plan, "observer")},
        "template": _pod(plan, "observer", container),
    }
    return _object(plan, "apps/v1", "Deployment", "observer", spec=spec)


def _members(plan: Plan, service: GroupPlan) -> Data:
    settings = service.environment | reachable_at(f"{plan.name}-peers", f"{plan.name}-observer")
    secrets = ["members", "attackers"] if service.malicious else ["members"]
    millicores = _POD_MILLICORES + _FURTHER_PEER_MILLICORES * (service.peers_each - 1)
    container = _our_container(plan, "member", settings, secrets)
    container |= _resources(millicores, service.limit_mib)
    pod = _pod(plan, "peer", container, restartPolicy="Never")
    return _peers_job(plan, service.name, service.size, pod)


def _own_peers(plan: Plan, group: OwnGroupPlan) -> Data:
    container = {
        **_container("peer", group.image, group.environment(f"{plan.name}-observer")),
        **_resources(_POD_MILLICORES, group.limit_mib),
        "volumeMounts": [{"name": "tmp", "mountPath": "/tmp"}],
    }
    scratch = {"name": "tmp", "emptyDir": {"medium": "Memory"}}  # so within its memory limit
    # Another role, since they choose their own ports, and nobody could join through them.
    pod = _pod(plan, "own-peer", container, restartPolicy="Never", volumes=[scratch])
    # They never stop by themselves.
    return _peers_job(plan, group.name, group.size, pod, activeDeadlineSeconds=_longest_s(plan))


def _peers_job(plan: Plan, name: str, size: int, pod: Data, **more: Any) -> Data:
    spec = {
        "parallelism": size,
        "completions": size,
        # A pod that dies is not replaced, and the rest of its group go on.
        "completionMode": "Indexed",
        "backoffLimitPerIndex": 0,
        "backoffLimit": size,
        **more,
        "template": pod,
    }
    job = _object(plan, "batch/v1", "Job", name, spec=spec)
    job["metadata"]["labels"][_ROLE] = "peer"
    return job


def _our_container(
    plan: Plan, command: str, settings: Mapping[str, str], secrets: list[str]
) -> Data:
    return {
        **_container(command, plan.image, settings),
        "args": [command],
        "envFrom": [{"secretRef": {"name": f"{plan.name}-{name}"}} for name in secrets],
    }


def _container(name: str, image: str, settings: Mapping[str, str]) -> Data:
    # A second run may push new code under the same tag. Other images were loaded onto the nodes.
    in_registry = "/" in image and not image.startswith("localhost/")
    return {
        "name": name,
        "image": image,
        "imagePullPolicy": "Always" if in_registry else "IfNotPresent",
        # Kubernetes would expand $(NAME) in a value.
        "env": [{"name": key, "value": text.replace("$", "$$")} for key, text in settings.items()],
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }


def _resources(millicores: int, limit_mib: int) -> Data:
    requests = {"cpu": f"{millicores}m", "memory": f"{limit_mib // 2}Mi"}
    return {"resources": {"requests": requests, "limits": {"memory": f"{limit_mib}Mi"}}}


def _pod(plan: Plan, role: str, container: Data, **more: Any) -> Data:
    spec = {
        "containers": [container],
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": USER_ID,
            "runAsGroup": USER_ID,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,  # a service named sectrust-… would set SECTRUST_* variables
        "shareProcessNamespace": True,  # as process 1, Python would ignore an early SIGTERM
        **more,
    }
    return {"metadata": {"labels": _labels(plan, role)}, "spec": spec}


def _labels(plan: Plan, role: str) -> dict[str, str]:
    return {_SWARM: plan.name, _INSTANCE: plan.name, _ROLE: role}


def _network_policy(plan: Plan) -> Data:
    """Let peers reach each other, the observer and DNS, and nothing else in the cluster."""
    swarm = [{"podSelector": {"matchLabels": {_SWARM: plan.name}}}]
    dns = [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]
    peers = {"key": _ROLE, "operator": "In", "values": ["peer", "own-peer"]}
    return {
        "podSelector": {"matchLabels": {_SWARM: plan.name}, "matchExpressions": [peers]},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": swarm}],
        "egress": [{"to": swarm}, {"ports": dns}],
    }


def _object(plan: Plan, api: str, kind: str, name: str, **body: Any) -> Data:
    labels = {_SWARM: plan.name, _INSTANCE: plan.name}
    metadata = {"name": f"{plan.name}-{name}", "labels": labels}
    return {"apiVersion": api, "kind": kind, "metadata": metadata, **body}
