"""A worker among other programs' settings, limits and transactions."""


def test_only_its_own_variables_count_and_a_data_directory_may_have_any_name(rig):
    others = {
        "APP_VERSION": "1.4.2",
        "WEB_PORT": "tcp://10.0.0.7:80",
        "APP_ID_FORMAT": "other-{id}",
        "APP_STORE": "memory://",
        "FAUST_LOOP": "gevent",
        "F_WEB_PORT": "none",
        "DJANGO_SETTINGS_MODULE": "absent.settings",
    }
    rig.send(rig.feed.take(100))
    rig.worker("{a} b}", env=others).ready()
    rig.verify()
    assert [path.name for path in rig.directory.iterdir() if path.is_dir()] == ["{a} b}"]
    assert list((rig.directory / "{a} b}").rglob("CURRENT"))


def test_a_deleted_input_topic_does_not_come_back(rig):
    worker, topic = rig.worker().ready(), rig.topics.hypotheses
    rig.admin.delete_topics([topic])[topic].result()
    assert "was deleted while in use" in worker.refusal()
    assert not rig.cluster.expect(topic, seconds=1)


def test_too_few_file_descriptors_are_named_as_the_cause(rig):
    def limited(soft, hard):
        worker = rig.worker()
        resource.prlimit(worker.process.pid, resource.RLIMIT_NOFILE, (soft, hard))
        return worker

    reason = limited(100, 100).refusal()
    assert "4 partitions need 120 file descriptors, and the limit is 100" in reason
    assert "delete" not in reason
    limited(100, 1000).ready()
