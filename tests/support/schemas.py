import json
from functools import cache

from jsonschema import Draft202012Validator

from tests.support import ROOT


@cache
def validator(name):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def validate(name, record):
    validator(name).validate(record)
