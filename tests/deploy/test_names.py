"""The deployment files fit their schemas, and every name in them is the product's own."""

import json
import re
import tomllib
from importlib.metadata import files, version

import jsonschema
import pytest
import yaml

from layerfdr.cli import layerfdr
from layerfdr.operations.local_kafka.jars import KAFKA_VERSION
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.access import DEFAULT_PORT
from layerfdr.web.server import ROUTES
from tests.support import ROOT
from tests.support.acls import Acl, documented_acls
from tests.support.names import metric_names, variables

FILES = [ROOT / "docker-compose.yml", *(path for path in (ROOT / "deploy").rglob("*") if path.is_file())]
TEXT = "\n".join(path.read_text() for path in FILES)
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def documents(name):
    return list(yaml.safe_load_all((ROOT / name).read_text()))


def test_variables_metrics_and_versions():
    assert set() < set(re.findall(r"LAYERFDR_\w+", TEXT)) <= variables()
    assert set() < set(re.findall(r"layerfdr_\w+", TEXT)) <= metric_names()
    assert set(re.findall(r"(?:layerfdr:|newTag: )([\d.]+)", TEXT)) == {version("layerfdr")}
    assert re.findall(r"apache/kafka:(\S+)", TEXT) == [f"${{KAFKA_VERSION:-{KAFKA_VERSION}}}"]


def test_commands_ports_and_routes():
    (compose,), (statefulset,) = documents("docker-compose.yml"), documents("deploy/kubernetes/statefulset.yaml")
    worker, (container,) = compose["services"]["worker"], statefulset["spec"]["template"]["spec"]["containers"]
    entry, default = (json.loads(re.search(rf"^{word} (.*)", DOCKERFILE, re.M)[1]) for word in ("ENTRYPOINT", "CMD"))
    assert entry == list(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"])
    assert worker["command"] == container["args"] == default == [layerfdr.commands["worker"].name]
    assert set(re.findall(r"\b8\d\d\d\b", TEXT)) == {str(DEFAULT_PORT)}
    assert {container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "liveness", "readiness")} < set(ROUTES)
    assert f"LAYERFDR_DATA_DIR={container['volumeMounts'][0]['mountPath']} " in DOCKERFILE
    assert f"USER {statefulset['spec']['template']['spec']['securityContext']['runAsUser']}:" in DOCKERFILE
    listeners = compose["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"INTERNAL://{worker['environment']['LAYERFDR_BOOTSTRAP']}" in listeners


def test_the_growthbook_connector_is_an_option_and_has_what_it_needs():
    service = documents("docker-compose.yml")[0]["services"]["growthbook-connector"]
    (deployment,), (component,) = (
        documents(f"deploy/growthbook/{name}.yaml") for name in ("deployment", "kustomization")
    )
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert service["profiles"] == service["command"] == container["args"] == [layerfdr.commands["growthbook"].name]
    needed = {f"LAYERFDR_GROWTHBOOK_{name}" for name in ("URL", "KEY", "SINCE", "PLANNED_DAYS")}
    literals = component["configMapGenerator"][0]["literals"]
    assert {line.partition("=")[0] for line in literals} | {entry["name"] for entry in container["env"]} == needed
    assert {name for name, value in service["environment"].items() if value is None} >= needed
    assert "components" not in documents("deploy/kubernetes/kustomization.yaml")[0]
    workers = documents("deploy/kubernetes/service.yaml")[0]["spec"]["selector"]
    assert not workers.items() <= deployment["spec"]["template"]["metadata"]["labels"].items()


def test_compose_builds_no_tag_twice_and_leaves_growthbook_its_name_and_ports():
    services = documents("docker-compose.yml")[0]["services"]
    tags = [service.get("image", name) for name, service in services.items() if "build" in service]
    assert len(tags) == len(set(tags)) > 1
    assert set(re.findall(r"http://([a-z]+):3100", TEXT)) == {"growthbook"} - set(services)
    ports = [port.split(":")[1] for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == len(set(ports) - {"3000", "3100"})


def test_notify_is_an_option_and_compose_passes_its_variables_on():
    service = documents("docker-compose.yml")[0]["services"]["notify"]
    (container,) = documents("deploy/notify/deployment.yaml")[0]["spec"]["template"]["spec"]["containers"]
    assert service["profiles"] == service["command"] == container["args"] == [layerfdr.commands["notify"].name]
    own, workers = ({each.envvar for each in layerfdr.commands[name].params} for name in ("notify", "worker"))
    wanted = own - workers - {None, "LAYERFDR_NOTIFY_NAME"} | {"LAYERFDR_WEBHOOK_SECRET", "LAYERFDR_DATABASE_URL"}
    assert {name for name, value in service["environment"].items() if value is None} == wanted


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    (schema,) = [file for file in files("check-jsonschema") if file.name == "compose-spec.json"]
    jsonschema.validate(documents("docker-compose.yml")[0], json.loads(schema.read_text()))
    assert [path for path in re.findall(r"\./(deploy/.*?):", FILES[0].read_text()) if not (ROOT / path).exists()] == []


def test_strimzis_topics_pass_the_workers_checks(rig):
    for topic, ours in zip(documents("deploy/strimzi/topics.yaml"), rig.topics.all, strict=True):
        assert topic["metadata"]["name"] == ours.replace(rig.topics.prefix, "layerfdr")
        assert f"LAYERFDR_PARTITIONS={topic['spec']['partitions']}\n" in TEXT
        rig.cluster.create(ours, 1, 1, {name: str(value) for name, value in topic["spec"]["config"].items()})
    assert list(rig.topics.dangers(rig.cluster)) == []


def test_strimzis_users_have_the_documented_rights():
    kinds = {"topic": "Topic", "group": "Group", "transactionalId": "Transactional id", "cluster": "Cluster"}
    assert documented_acls() == {
        Acl(
            user["metadata"]["name"].removeprefix("layerfdr-"),
            kinds[acl["resource"]["type"]],
            acl["resource"].get("name", "kafka-cluster") + "*" * (acl["resource"].get("patternType") == "prefix"),
            operation,
        )
        for user in documents("deploy/strimzi/users.yaml")
        for acl in user["spec"]["authorization"]["acls"]
        for operation in acl["operations"]
    }


@pytest.mark.parametrize(
    "rule", documents("deploy/prometheus/alerts.yml")[0]["groups"][0]["rules"], ids=lambda r: r["alert"]
)
def test_the_manual_says_what_to_do_for_each_alert(rule):
    assert f"| `{rule['alert']}` |" in (ROOT / "docs/operating.md").read_text()


def test_asyncapi_names_the_topics_and_their_schemas():
    (api,) = documents("schemas/asyncapi.yaml")
    assert [channel["address"].format(prefix="p") for channel in api["channels"].values()] == list(Topics("p").all[:3])
    referred = set(re.findall(r"[\w-]+\.schema\.json", json.dumps(api)))
    assert referred == {path.name for path in (ROOT / "schemas").glob("*.schema.json")}
