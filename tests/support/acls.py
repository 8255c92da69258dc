"""The ACLs as docs/security.md gives them, so that what is tested is what users read."""

import re
from collections import namedtuple

from tests.support import ROOT

Acl = namedtuple("Acl", "role kind name operation")


def documented_acls(prefix="layerfdr"):
    rows = re.findall(r"^\| (\w+) \| ([\w ]+) \| (`.*`) \| ([\w, ]+) \|", (ROOT / "docs/security.md").read_text(), re.M)
    return {
        Acl(role, kind, name.replace("layerfdr", prefix), operation)
        for role, kind, names, operations in rows
        for name in re.findall("`(.*?)`", names)
        for operation in operations.split(", ")
    }
