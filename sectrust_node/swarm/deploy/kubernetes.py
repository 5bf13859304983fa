"""Kubernetes manifests: a Job for each group, since peers stop by themselves, and the observer."""

from collections.abc import Mapping
from typing import Any

from sectrust_node.common.data import Data
from sectrust_node.swarm.deploy.folder import Deployment, to_yaml
from sectrust_node.swarm.deploy.plan import (
    OBSERVER_LIMIT_MIB,
    OBSERVER_PORT,
    PEER_PORT,
    USER_ID,
    GroupPlan,
    Plan,
    reachable_at,
)

_SWARM = "app.kubernetes.io/instance"
_ROLE = "app.kubernetes.io/component"


def kubernetes(plan: Plan) -> Deployment:
    observer = {_SWARM: plan.name, _ROLE: "observer"}
    pod = _pod(plan, "observe", plan.observer_environment(), ["members"], OBSERVER_LIMIT_MIB)
    pod["containers"][0]["readinessProbe"] = {
        "httpGet": {"path": "/healthz", "port": OBSERVER_PORT}
    }
    deployment = {
        "replicas": 1,
        "strategy": {"type": "Recreate"},  # two observers would each see half the swarm
        "selector": {"matchLabels": observer},
        "template": {"metadata": {"labels": observer}, "spec": pod},
    }
    front = {"selector": observer, "ports": [{"port": OBSERVER_PORT}]}
    directory = {
        "clusterIP": "None",  # its name resolves to the peers themselves
        "selector": {_SWARM: plan.name, _ROLE: "peer"},
        "ports": [{"port": PEER_PORT}],
    }
    objects = [
        _object(plan, "networking.k8s.io/v1", "NetworkPolicy", "peers", spec=_network_policy(plan)),
        _object(plan, "v1", "Service", "observer", spec=front),
        _object(plan, "v1", "Service", "peers", spec=directory),
        _object(plan, "apps/v1", "Deployment", "observer", spec=deployment),
        *(_job(plan, service) for service in plan.services),
    ]
    secrets = [
        _object(plan, "v1", "Secret", "members", stringData={"SECTRUST_TOKEN": plan.token}),
        _object(plan, "v1", "Secret", "attackers", stringData={"SECTRUST_CABAL": plan.cabal}),
    ]
    commands = [
        "kubectl apply --filename secrets.yml --filename kubernetes.yml",
        f"kubectl port-forward service/{plan.name}-observer {OBSERVER_PORT}",
    ]
    return Deployment(
        {"kubernetes.yml": to_yaml(*objects)}, {"secrets.yml": to_yaml(*secrets)}, commands
    )


def _job(plan: Plan, service: GroupPlan) -> Data:
    settings = service.environment | reachable_at(f"{plan.name}-peers", f"{plan.name}-observer")
    secrets = ["members", "attackers"] if service.malicious else ["members"]
    pod = _pod(plan, "member", settings, secrets, service.limit_mib) | {"restartPolicy": "Never"}
    spec = {
        "parallelism": service.size,
        "completions": service.size,
        "backoffLimit": service.size,  # at the limit, the whole group is stopped
        "template": {"metadata": {"labels": {_SWARM: plan.name, _ROLE: "peer"}}, "spec": pod},
    }
    return _object(plan, "batch/v1", "Job", service.name, spec=spec)


def _pod(
    plan: Plan, command: str, settings: Mapping[str, str], secrets: list[str], limit_mib: int
) -> Data:
    container = {
        "name": command,
        "image": plan.image,
        "args": [command],
        # Kubernetes would expand $(NAME) in a value.
        "env": [{"name": key, "value": text.replace("$", "$$")} for key, text in settings.items()],
        "envFrom": [{"secretRef": {"name": f"{plan.name}-{name}"}} for name in secrets],
        "resources": {
            "requests": {"cpu": "10m", "memory": f"{limit_mib // 2}Mi"},
            "limits": {"memory": f"{limit_mib}Mi"},
        },
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }
    return {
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
    }


def _network_policy(plan: Plan) -> Data:
    """Let peers reach each other, the observer and DNS, and nothing else in the cluster."""
    swarm = [{"podSelector": {"matchLabels": {_SWARM: plan.name}}}]
    dns = [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]
    return {
        "podSelector": {"matchLabels": {_SWARM: plan.name, _ROLE: "peer"}},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": swarm}],
        "egress": [{"to": swarm}, {"ports": dns}],
    }


def _object(plan: Plan, api: str, kind: str, name: str, **body: Any) -> Data:
    metadata = {"name": f"{plan.name}-{name}", "labels": {_SWARM: plan.name}}
    return {"apiVersion": api, "kind": kind, "metadata": metadata, **body}
