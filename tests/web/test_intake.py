"""`POST /api/records`, and the routes that show experiments, against real workers."""

import gzip
import http.client
import json
import os
import re
import subprocess
import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import quote

import cramjam
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate as validate_openapi

from layerfdr import LayerFDRError, Session
from layerfdr.streaming.formats.outputs import home
from layerfdr.web import advice
from layerfdr.web.access import HttpOptions
from layerfdr.web.intake.handler import MAX_REQUESTS
from layerfdr.web.server import ROUTES
from tests.support import LAYERFDR, wait_for
from tests.support.experiments import look
from tests.support.feeds import encode, hypothesis
from tests.support.rig import INTAKE, WRITE_TOKEN, Rig, Worker


@pytest.fixture(scope="module")
def group(bootstrap, tmp_path_factory):
    """Two workers share the partitions, and only the first takes records."""
    with Rig(bootstrap, "intake", tmp_path_factory.mktemp("intake") / "rig") as rig:
        workers = rig.worker("a", env=INTAKE), rig.worker("b")
        for worker in workers:
            worker.owning(2)
        yield rig
        assert not any(WRITE_TOKEN in worker.log for worker in workers)
        rig.verify()


@pytest.fixture
def worker(group):
    return group.workers[0]


def fits(worker, path, method, status, body):
    """Each answer is held against the worker's own /openapi.json."""
    document = json.loads(worker.get("/openapi.json")[1])
    responses = document["paths"][path][method]["responses"]
    (content,) = (responses.get(str(status)) or responses["default"])["content"].values()
    Draft202012Validator(content["schema"] | {"components": document["components"]}).validate(body)
    return status, body


def post(worker, body, query="?wait=20", **headers):
    status, answer, _ = worker.post(body, query, **headers)
    return fits(worker, "/api/records", "post", status, answer)


def test_a_caller_gets_its_outcomes_whichever_worker_owns_the_session(worker):
    for name in {home(f"s{n}", 4): f"s{n}" for n in range(50)}.values():
        session, plan = Session("portfolio", name=name), [{"id": "a"}, {"id": "b"}]
        levels = session.preview(plan)
        records = [look(0, a={}, b={}), look(0.5, a=1e-9), look(1, b=0.5), look(1, b=0.1), {"type": "close"}]
        status, answer = post(worker, [record | {"session": name} for record in records])
        started, early, ended, refused, closed = answer["outcomes"]
        assert (status, answer["accepted"], started, closed) == (
            200,
            5,
            {"decisions": [], "levels": levels},
            {"decisions": []},
        )
        assert [(d["id"], d["discovery"]) for d in early["decisions"] + ended["decisions"]] == [
            ("a", True),
            ("b", False),
        ]
        assert (early["levels"], "levels" in ended, refused["refusal"]["code"]) == (levels, False, "conflicting_id")


def test_a_repeated_request_spends_nothing_and_gets_its_outcomes_again(worker):
    records = [hypothesis(session="again", groups={}), look(a=0.5, b=1e-9, c={}) | {"session": "again"}]
    opening = {"type": "open", "session": "again", "method": "lond"}
    first, second = (
        [
            (d["id"], d["seq"], d["discovery"])
            for each in post(worker, [opening, *records])[1]["outcomes"]
            for d in each["decisions"]
        ]
        for _ in "12"
    )
    assert first == second == [("a", 1, False), ("a", 2, False), ("b", 3, True), ("c", 4, False)]
    assert worker.api("/again")["tests"] == 4


def test_an_outcome_larger_than_a_kafka_record(worker):
    (outcome,) = post(worker, look(results=[{"id": n, "p_value": 0.5} for n in range(6000)]) | {"session": "big"})[1][
        "outcomes"
    ]
    assert [decision["seq"] for decision in outcome["decisions"]] == list(range(1, 6001))


SHAPES = {
    "one": lambda records: encode(records[0]),
    "indented": lambda records: json.dumps(records[0], indent=2).encode(),
    "array": lambda records: json.dumps(records, indent=1).encode(),
    "lines": lambda records: b"\xef\xbb\xbf" + b"\r\n\r\n".join(map(encode, records)) + b"\n",
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("claimed", ["application/json", "application/x-www-form-urlencoded"])
def test_the_shape_is_told_from_the_body(worker, shape, claimed):
    records = [
        hypothesis(session=shape + claimed, id=n, meta=10**30) for n in range(3 if shape in ("array", "lines") else 1)
    ]
    assert post(worker, SHAPES[shape](records), "", **{"Content-Type": claimed}) == (202, {"accepted": len(records)})
    again = post(worker, gzip.compress(SHAPES[shape](records)), **{"Content-Encoding": "gzip"})[1]["outcomes"]
    assert [(each["decisions"][0]["seq"], each["decisions"][0]["reason"]) for each in again] == [
        (n + 1, "retry") for n in range(len(records))
    ]


def test_bad_records_are_named_and_nothing_is_sent(group, worker):
    before = group.ends(group.topics.hypotheses, "end")
    lines = [
        encode(hypothesis()),
        b"{",
        encode(hypothesis(p_value=2)),
        encode(look(a=0.5)),
        encode(hypothesis(meta="x" * 2**18)),
    ]
    status, answer = post(worker, b"\n".join(lines))
    faults = [(fault["index"], fault["code"]) for fault in answer["records"]]
    assert (status, faults) == (400, [(1, "malformed"), (2, "invalid_field"), (3, "invalid_field"), (4, "too_large")])
    for body in (b"", b"[1", b"[1]", b"\xff", b"[" * 100_000, b'{\n"id": 1,\n'):
        assert post(worker, body)[0] == 400
    assert {post(worker, hypothesis(), query)[0] for query in ("?wait=31", "?wait=nan", "?wait=-1")} == {400}
    assert post(worker, b" " * (4 * 2**20 + 1))[0] == 413
    assert post(worker, gzip.compress(b" " * 2**23), **{"Content-Encoding": "gzip"})[0] == 413
    assert post(worker, []) == (200, {"accepted": 0, "outcomes": []})
    assert group.ends(group.topics.hypotheses, "end") == before


ENCODINGS = [
    ("gzip", lambda body: gzip.compress(body[:99]) + gzip.compress(body[99:])),
    ("deflate", zlib.compress),
    ("deflate", lambda body: zlib.compress(body, wbits=-15)),
    ("br", lambda body: bytes(cramjam.brotli.compress(body, level=1))),
    ("zstd", lambda body: bytes(cramjam.zstd.compress(body))),
]


@pytest.mark.parametrize(("encoding", "pack"), ENCODINGS)
def test_a_packed_body_is_taken_whole_or_not_at_all(group, worker, encoding, pack):
    packed = pack(b"\n".join(encode(hypothesis(session="packed", id=n)) for n in range(50)))
    headers, before = {"Content-Encoding": encoding}, group.ends(group.topics.hypotheses, "end")
    for missing in (1, 4, 8, 20, len(packed) - 3):
        status, answer, _ = worker.post(packed[:-missing], **headers)
        assert (status, "cut short" in answer.get("error", "")) == (400, True), missing
    assert worker.post(pack(b" " * 2**23), **headers)[0] == 413
    assert group.ends(group.topics.hypotheses, "end") == before
    assert worker.post(packed, **headers)[:2] == (202, {"accepted": 50})


def test_a_chunked_request_holds_only_what_it_has_sent(worker):
    def begin(stack, body):
        link = stack.enter_context(closing(http.client.HTTPConnection(worker.url.removeprefix("http://"), timeout=30)))
        headers = {"Authorization": f"Bearer {WRITE_TOKEN}", "Transfer-Encoding": "chunked"}
        link.request("POST", "/api/records", b"%x\r\n%b\r\n" % (len(body), body), headers)
        return link

    def finish(link):
        link.send(b"0\r\n\r\n")
        return link.getresponse().status

    with ExitStack() as stack:
        links = [begin(stack, encode(hypothesis(session="chunked", id=n))) for n in range(20)]
        assert [finish(link) for link in links] == [202] * 20
        assert finish(begin(stack, b" " * (4 * 2**20 + 1))) == 413
        links = [begin(stack, b"[]".ljust(4 * 2**20)) for _ in range(8)]
        wait_for(lambda: worker.post([])[0] == 429, "32 MiB to be held")
        assert [finish(link) for link in links] == [202] * 8
    assert worker.post([])[0] == 202


def test_what_a_caller_was_told_is_there_at_once_at_any_worker(group, worker):
    for n in range(8):
        reader = group.workers[n % 2]
        assert reader.get(f"/api/sessions/fresh{n}")[0] == 404
        assert worker.post(look(a=0.5) | {"session": f"fresh{n}"}, "?wait=20")[0] == 200
        assert reader.api(f"/fresh{n}/experiments/e")["status"] == "ended"


def test_openapi_allows_just_the_queries_that_the_server_takes(worker):
    post(worker, look(a=0.5) | {"session": "queries"})
    for path, operations in json.loads(worker.get("/openapi.json")[1])["paths"].items():
        if path in advice.ROUTES:  # their parameters depend on each other
            continue
        for parameter in operations.get("get", {}).get("parameters", []):
            if parameter["in"] == "query" and parameter["name"] not in ("session", "experiment"):
                values = (-1, 0, 1, 10**12) if parameter["name"] == "limit" else ("x", "ended", "ended-1")
                for value in values:
                    query = f"?session=queries&{parameter['name']}={value}"
                    status, _ = worker.get(path.format(name="queries", experiment="e") + query)
                    allowed = Draft202012Validator(parameter["schema"]).is_valid(value)
                    assert status == (200 if allowed else 400), (path, parameter["name"], value)


def test_only_the_write_token_writes(group, worker):
    assert post(group.workers[1], hypothesis())[0] == 404
    assert {post(worker, hypothesis(), Authorization=given)[0] for given in ("", "Bearer other", "Bearer é")} == {401}
    options = HttpOptions("0.0.0.0", token="read", write_token="write")
    assert options.denial("/api/records", {"Authorization": "Bearer write"}) is None
    for path, given in (("/api/records", "Bearer read"), ("/api/records", "Basic OndyaXRl"), ("/", "Bearer write")):
        assert options.denial(path, {"Authorization": given})[0] == 401
    with pytest.raises(LayerFDRError, match="must differ"):
        HttpOptions(token="same", write_token="same")


def test_openapi_is_valid_and_has_just_the_real_routes(worker):
    document = json.loads(worker.get("/openapi.json")[1])
    validate_openapi(document)
    assert set(document["paths"]) == {re.sub(r":\(.*?\)}", "}", route) for route in ROUTES}
    post(
        worker,
        [
            look(0.5, a={"estimate": 9, "std_error": 1}, b={}) | {"session": "api"},
            look(name="f", a=0.5) | {"session": "api"},
        ],
    )
    for path, operations in document["paths"].items():
        real = (
            path.format(name="api", experiment="e")
            + "?session=api"
            + "&goal=sales&rate=0.05&lift=0.03" * ("plan" in path)
        )
        for method in ("get", "post"):
            status, body = worker.get(real, method.upper(), Authorization=f"Bearer {WRITE_TOKEN}")
            assert (status == 405) == (method not in operations), (method, path)
            if method == "get" and method in operations:
                assert fits(worker, path, method, status, json.loads(body) if body[0] == "{" else body)[0] == 200


def test_experiments_are_paged_and_searched_at_any_worker(group, worker):
    name = "a/b é"
    records = [
        look(
            n % 2 or 0.5,
            f"x/{n}",
            groups={"team": f"Team{n % 3}"},
            a=1e-9,
            b={"p_value": 0.01, "meta": {"metric": "Revenue"}},
        )
        for n in range(10)
    ]
    post(worker, [record | {"session": name} for record in records] + [hypothesis(session=name + "/experiments")])
    other, base = group.workers[1], "/" + quote(name, safe="") + "/experiments"
    wait_for(lambda: other.api("?q=experiments")["total"], "the index")
    assert other.api(base)["session"] == name + "/experiments", "a session has lost its address"
    name, records = "c/d", [record | {"session": "c/d"} for record in records]
    post(worker, records)
    base, found, after = "/c%2Fd/experiments", [], ""
    wait_for(lambda: other.get("/api/sessions" + base)[0] == 200, "the index")
    while after is not None:
        page = other.api(f"{base}?limit=3&after={after}")
        found, after = found + page["experiments"], page["next"]
    assert [each["experiment"][2:] for each in found] == list("8642097531")
    assert {(each["status"], each["results"], each["discoveries"]) for each in found[:5]} == {("running", 2, 1)}
    assert [each["experiment"] for each in other.api(base + "?q=team0+REVENUE")["experiments"]] == [
        "x/6",
        "x/0",
        "x/9",
        "x/3",
    ]
    assert other.api(base + "?status=ended&q=x/1")["total"] == 1

    running, ended = (other.api(f"{base}/x%2F{n}") for n in (0, 1))
    assert (running["status"], running["progress"], ended["status"]) == ("running", 0.5, "ended")
    assert [(part["discovery"], part["level"]) for part in running["hypotheses"].values()] == [
        (True, 0.025 / 22),
        (None, 0.025 / 22),
    ]
    assert [(part["discovery"], part["p_value"]) for part in ended["hypotheses"].values()] == [
        (True, 1e-9),
        (False, 0.01),
    ]
    assert [other.get("/api/sessions" + base + rest)[0] for rest in ("/absent", "?after=x", "?status=x")] == [
        404,
        400,
        400,
    ]


def test_callers_past_the_limit_get_a_quick_429_and_the_probes_still_answer(rig):
    worker = rig.worker(fault=("fenced", 1, "hang"), env=INTAKE | {"LAYERFDR_PARTITIONS": "1"})
    worker.wait_for_log("FAULT")
    with ThreadPoolExecutor(MAX_REQUESTS) as pool:
        waiting = [pool.submit(worker.post, hypothesis(id=n), "?wait=8") for n in range(MAX_REQUESTS)]
        wait_for(lambda: rig.cluster.offsets(rig.topics.hypotheses, [0], "end") == {0: MAX_REQUESTS}, "the callers")
        status, _, headers = worker.post(hypothesis(id="more"), "?wait=8")
        assert (status, headers["Retry-After"], worker.get("/healthz")[0]) == (429, "1", 200)
        assert not any(each.done() for each in waiting)
    assert {each.result()[0] for each in waiting} == {202}
    assert worker.post(hypothesis(id="more"))[0] == 202


@pytest.mark.long
def test_a_client_that_resends_outlives_a_killed_worker_and_a_killed_broker(make_rig, own_kafka):
    rig = make_rig(own_kafka.bootstrap)
    rig.worker(env=INTAKE).ready()
    sent, failures, done = {}, set(), threading.Event()

    def client(name):
        """Each request is a whole experiment, whose looks must not overtake its plan."""
        for number in range(10_000):
            records = [
                look(0, number, groups={"team": 1}, a={}, b={}),
                look(0.5, number, a=1e-9),
                look(1, number, b=0.5),
            ]
            for _ in range(300):
                try:
                    status = rig.workers[-1].post(
                        [each | {"session": name} for each in records], "?wait=1" * (name < "c")
                    )[0]
                except (OSError, http.client.HTTPException, AssertionError):
                    status = "broken"
                if status in (200, 202):
                    break
                failures.add(status)
                time.sleep(0.2)
            sent[name] = number + 1
            if done.wait(0.01):
                return

    def progress():
        before = dict(sent)
        wait_for(lambda: all(sent.get(name, 0) > before.get(name, 0) + 3 for name in "abcd"), "requests", 90)

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(client, name) for name in "abcd"]
        try:
            progress()
            rig.workers[-1].kill()
            wait_for(lambda: "broken" in failures, "a broken request")
            rig.worker(env=INTAKE).ready()
            progress()
            own_kafka.child.process.kill()
            own_kafka.stop()
            wait_for(lambda: 503 in failures, "a 503")
            own_kafka.launch()
            own_kafka.wait_until_ready()
            progress()
        finally:
            done.set()
    assert [each.result() for each in clients] == [None] * 4
    assert rig.verify() == {"decisions": 2 * sum(sent.values())}
    assert rig.workers[-1].post(look(a=0.5) | {"session": "last"}, "?wait=20")[0] == 200


def test_the_curl_line_that_dev_prints_returns_a_decision(rig):
    dev = Worker(
        [*LAYERFDR, "dev", "--data-dir", str(rig.directory)], rig.directory / "dev.log", os.environ | rig.environment
    )
    rig.workers.append(dev)
    line = dev.wait_for_log("(?m)^curl .*\n")[0]
    answer = subprocess.run(line, shell=True, capture_output=True, env=os.environ | {"no_proxy": "*"}).stdout
    assert json.loads(answer)["outcomes"][0]["decisions"][0]["discovery"]
    wait_for(lambda: dev.api("")["latest"] == "first-try", "the dashboard's first session")
    assert ">one-click</a>" in dev.get("/view?session=first-try")[1]
