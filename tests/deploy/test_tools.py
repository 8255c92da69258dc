"""The deployment files, as their own tools read them."""

import json
import shutil
import subprocess
import tarfile
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml

from tests.support import ROOT

pytestmark = pytest.mark.deploy_tools


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def kustomized(folder):
    build = ("kustomize", "build") if shutil.which("kustomize") else ("kubectl", "kustomize")
    return list(yaml.safe_load_all(output(*build, folder)))


@pytest.mark.parametrize("folder", ["kubernetes", "strimzi"])
def test_kustomize_builds_what_the_kubernetes_schemas_accept(folder):
    built = kustomized(ROOT / "deploy" / folder)
    resources = {entry["kind"]: entry for entry in built if "strimzi" not in entry["apiVersion"]}
    assert set(resources) == {"ConfigMap", "Service", "StatefulSet", "PodDisruptionBudget"}
    for resource in resources.values():
        kubernetes_validate.validate(resource, "1.33", strict=True)
    (container,) = resources["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    assert container["envFrom"][0]["configMapRef"]["name"] == resources["ConfigMap"]["metadata"]["name"]


def test_one_line_adds_the_growthbook_connector(tmp_path):
    file = shutil.copytree(ROOT / "deploy", tmp_path / "deploy") / "kubernetes/kustomization.yaml"
    file.write_text(file.read_text().replace("# components:", "components:"))
    built = kustomized(file.parent)
    for resource in built:
        kubernetes_validate.validate(resource, "1.33", strict=True)
    pods = {each["kind"]: each["spec"]["template"]["spec"] for each in built if "template" in each.get("spec", ())}
    (connector,), (worker,) = pods["Deployment"]["containers"], pods["StatefulSet"]["containers"]
    assert connector["image"] == worker["image"] != "layerfdr"
    maps = {each["metadata"]["name"] for each in built if each["kind"] == "ConfigMap"}
    assert {source["configMapRef"]["name"] for source in connector["envFrom"] if "configMapRef" in source} == maps


def test_deleting_the_strimzi_deployment_leaves_the_topics():
    assert "KafkaTopic" not in {resource["kind"] for resource in kustomized(ROOT / "deploy/strimzi")}


def test_beside_strimzi_the_connector_logs_in_as_its_own_user(tmp_path):
    file = shutil.copytree(ROOT / "deploy", tmp_path / "deploy") / "kubernetes/kustomization.yaml"
    file.write_text(file.read_text().replace("# components:", "components:"))
    built = kustomized(tmp_path / "deploy/strimzi")
    (deployment,) = [resource for resource in built if resource["kind"] == "Deployment"]
    kubernetes_validate.validate(deployment, "1.33", strict=True)
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    env = {
        entry["name"]: entry.get("value") or entry["valueFrom"]["secretKeyRef"]["name"] for entry in container["env"]
    }
    users = {resource["metadata"]["name"] for resource in built if resource["kind"] == "KafkaUser"}
    assert env["LAYERFDR_KAFKA_SASL_USERNAME"] == env["LAYERFDR_KAFKA_SASL_PASSWORD"] == "layerfdr-connector" in users
    assert env["LAYERFDR_GROWTHBOOK_KEY"] not in users, "Strimzi would overwrite that secret"


def test_prometheus_takes_its_settings_and_each_alert_fires_when_it_should():
    assert "8 rules found" in output("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
    assert "SUCCESS" in output("promtool", "test", "rules", Path(__file__).with_name("alerts.test.yml"))


def test_grafanas_queries_are_promql(tmp_path):
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = [{"record": f"panel:query{n}", "expr": query} for n, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(yaml.safe_dump({"groups": [{"name": "grafana", "rules": rules}]}))
    assert f"{len(queries)} rules found" in output("promtool", "check", "rules", tmp_path / "rules.yml")


def test_asyncapi_fits_its_schema(tmp_path):
    package = output("npm", "pack", "--silent", "@asyncapi/specs@6.11.1", cwd=tmp_path).strip()
    with tarfile.open(tmp_path / package) as archive:
        schema = json.load(archive.extractfile("package/schemas/3.0.0-without-$id.json"))
    api = yaml.safe_load((ROOT / "schemas/asyncapi.yaml").read_text())
    jsonschema.validate(api, schema)
    api["operations"]["sendDecision"]["action"] = "publish"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(api, schema)
