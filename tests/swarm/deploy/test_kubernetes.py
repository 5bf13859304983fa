"""The manifests and commands for Kubernetes. tests/kubernetes runs them on a cluster."""

import json
import shlex

import pytest
import yaml

from sectrust_node.scenario.catalogue import load_scenario, vary
from sectrust_node.scenario.schema import parse_scenario
from sectrust_node.swarm.deploy.kubernetes import kubernetes
from sectrust_node.swarm.deploy.plan import make_plan

JUDGED = {
    "name": "judged",
    "expect": {"success_rate": {"min": 0.9}},
    "groups": [{"name": "honest", "size": 3}, {"name": "mine", "size": 2, "image": "mine:1"}],
}


def deploy(scenario, **options):
    """Return the deployment, and its objects by kind and name."""
    deployment = kubernetes(make_plan(scenario, **options))
    texts = [*deployment.files.values(), *deployment.secret_files.values()]
    objects = [each for text in texts for each in yaml.safe_load_all(text)]
    return deployment, {(each["kind"], each["metadata"]["name"]): each for each in objects}


def container(each):
    [found] = each["spec"]["template"]["spec"]["containers"]
    return found


def selected(command, objects):
    """The objects that a command's --selector matches."""
    words = shlex.split(command)
    key, value = words[words.index("--selector") + 1].split("=")
    wanted = not key.endswith("!")
    return {
        name
        for name, each in objects.items()
        if (each["metadata"]["labels"].get(key.rstrip("!")) == value) == wanted
    }


@pytest.mark.slow
def test_the_files_follow_the_schema():
    import kubernetes_validate
    from kubernetes_validate.utils import latest_version

    objects = deploy(load_scenario("churn"))[1].values()
    kinds = {o["kind"] + str("clusterIP" in o.get("spec", ())): o for o in objects}
    judged = deploy(parse_scenario(JUDGED, "test"))[1]
    for each in *kinds.values(), judged["Job", "judged-observer"], judged["Job", "judged-mine"]:
        kubernetes_validate.validate(each, latest_version(), strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(each | {"specs": {}}, latest_version(), strict=True)


@pytest.mark.parametrize(("per_container", "pods"), [(1, [16, 4, 6, 6]), (8, [2, 1, 1, 1])])
def test_groups_become_jobs_and_only_attackers_get_their_secret(per_container, pods):
    _, objects = deploy(load_scenario("churn"), per_container=per_container)
    jobs = {name: each for (kind, name), each in objects.items() if kind == "Job"}
    assert list(jobs) == ["churn-honest", "churn-fragile", "churn-liar", "churn-colluder"]
    assert [job["spec"]["parallelism"] for job in jobs.values()] == pods
    knowing = {name for name, job in jobs.items() if "churn-attackers" in json.dumps(job)}
    assert knowing == {"churn-liar", "churn-colluder"}


def test_peers_are_applied_once_the_observer_is_up_and_the_teardown_leaves_nothing():
    deployment, objects = deploy(load_scenario("churn"))
    _, first, wait, second, *_ = deployment.commands
    assert wait.startswith("kubectl rollout status deployment/churn-observer")
    jobs = {name for name in objects if name[0] == "Job"}
    assert (selected(first, objects), selected(second, objects)) == (objects.keys() - jobs, jobs)
    [teardown] = deployment.teardown
    assert selected(teardown, objects) == objects.keys()
    assert set(teardown.split()[2].split(",")) == {kind.lower() for kind, _ in objects}


@pytest.mark.parametrize("peers", [10, 5000])
def test_the_observer_asks_for_far_more_processor_than_a_peer_but_at_most_a_core(peers):
    _, objects = deploy(vary(load_scenario("churn"), {"peers": peers}))
    observer, peer = (
        int(container(objects[name])["resources"]["requests"]["cpu"].removesuffix("m"))
        for name in [("Deployment", "churn-observer"), ("Job", "churn-honest")]
    )
    assert 25 * peer <= observer <= 1000


@pytest.mark.parametrize(
    ("image", "policy"),
    [(None, "IfNotPresent"), ("a:latest", "IfNotPresent"), ("host.test/team/a:1", "Always")],
)
def test_only_an_image_in_a_registry_is_pulled_for_each_run(image, policy):
    _, objects = deploy(load_scenario("churn"), image=image)
    assert container(objects["Job", "churn-honest"])["imagePullPolicy"] == policy


def test_with_pass_marks_the_observer_runs_once_and_before_the_peers():
    deployment, objects = deploy(parse_scenario(JUDGED, "test"))
    assert objects["Job", "judged-observer"]["spec"]["backoffLimit"] == 0
    assert ("Deployment", "judged-observer") not in objects
    peers = {("Job", "judged-honest"), ("Job", "judged-mine")}
    assert selected(deployment.commands[3], objects) == peers


def test_the_users_own_peers_are_confined_told_only_where_to_join_and_stopped_in_time():
    _, objects = deploy(parse_scenario(JUDGED, "test"))
    job = objects["Job", "judged-mine"]
    peer = container(job)
    assert peer["env"] == [{"name": "SECTRUST_JOIN", "value": "http://judged-observer:8701"}]
    assert peer["image"] == "mine:1" and not peer.keys() & {"args", "envFrom"}
    assert 8701 in [port["port"] for port in objects["Service", "judged-observer"]["spec"]["ports"]]
    assert job["spec"]["activeDeadlineSeconds"] == 20 + 3600

    labels = job["spec"]["template"]["metadata"]["labels"]
    assert not objects["Service", "judged-peers"]["spec"]["selector"].items() <= labels.items()
    confined = objects["NetworkPolicy", "judged-peers"]["spec"]["podSelector"]
    [role] = confined["matchExpressions"]
    assert (
        confined["matchLabels"].items() <= labels.items() and labels[role["key"]] in role["values"]
    )
