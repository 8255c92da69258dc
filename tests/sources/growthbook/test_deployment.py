"""The connector's Kubernetes manifests."""

import yaml

from tests.support import ROOT


def test_its_temporary_folder_is_writable_though_its_root_is_not():
    pod = yaml.safe_load((ROOT / "deploy/growthbook/deployment.yaml").read_text())["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    scratch = {volume["name"] for volume in pod["volumes"] if "emptyDir" in volume}
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert "/tmp" in {each["mountPath"] for each in container["volumeMounts"] if each["name"] in scratch}
