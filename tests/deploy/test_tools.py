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


def with_all_components(tmp_path, folder):
    """What is built, and each pod in it by its container's name."""
    file = shutil.copytree(ROOT / "deploy", tmp_path / "deploy") / "kubernetes/kustomization.yaml"
    file.write_text(file.read_text().replace("# components:", "components:"))
    built = kustomized(tmp_path / "deploy" / folder)
    for resource in built:
        if "strimzi" not in resource["apiVersion"]:
            kubernetes_validate.validate(resource, "1.33", strict=True)
    specs = [each["spec"].get("jobTemplate", each)["spec"] for each in built if "spec" in each]
    pods = [spec["template"]["spec"] for spec in specs if "template" in spec]
    return built, {pod["containers"][0]["name"]: pod for pod in pods}


def test_one_line_adds_the_connector_the_nightly_query_and_notify(tmp_path):
    built, pods = with_all_components(tmp_path, "kubernetes")
    assert set(pods) == {"worker", "growthbook", "send", "notify"}
    used = set()
    for pod in pods.values():
        (container,) = pod["containers"]
        assert container["image"] == pods["worker"]["containers"][0]["image"] != "layerfdr"
        assert "/tmp" in [mount["mountPath"] for mount in container["volumeMounts"]]
        maps = [each.get("configMapRef") or each.get("configMap") for each in container["envFrom"] + pod["volumes"]]
        used |= {each["name"] for each in maps if each and not each.get("optional")}
    assert used == {each["metadata"]["name"] for each in built if each["kind"] == "ConfigMap"}


def test_deleting_the_strimzi_deployment_leaves_the_topics():
    assert "KafkaTopic" not in {resource["kind"] for resource in kustomized(ROOT / "deploy/strimzi")}


def test_beside_strimzi_each_component_logs_in_with_its_own_rights(tmp_path):
    built, pods = with_all_components(tmp_path, "strimzi")
    users = {resource["metadata"]["name"] for resource in built if resource["kind"] == "KafkaUser"}
    for name, role in {"growthbook": "connector", "send": "connector", "notify": "notifier"}.items():
        (container,) = pods[name]["containers"]
        env = {
            each["name"]: each.get("value") or each["valueFrom"]["secretKeyRef"]["name"] for each in container["env"]
        }
        assert env.pop("LAYERFDR_KAFKA_SASL_USERNAME") == env.pop("LAYERFDR_KAFKA_SASL_PASSWORD") == f"layerfdr-{role}"
        assert f"layerfdr-{role}" in users
        secrets = {source["secretRef"]["name"] for source in container["envFrom"] if "secretRef" in source}
        assert not users & {*env.values(), *secrets}, "Strimzi would overwrite that secret"


def test_prometheus_takes_its_settings_and_each_alert_fires_when_it_should():
    rules = (ROOT / "deploy/prometheus/alerts.yml").read_text().count("- alert:")
    assert f"{rules} rules found" in output("promtool", "check", "config", ROOT / "deploy/prometheus/prometheus.yml")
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
