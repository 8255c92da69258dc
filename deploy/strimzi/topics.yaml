# All four need the same number of partitions, and it can never change.
# Deleting one of these resources deletes its topic, so no kustomization names this file.
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: layerfdr.hypotheses
  labels: {strimzi.io/cluster: my-cluster}
spec:
  partitions: 12
  replicas: 3
  config: {cleanup.policy: delete, retention.ms: -1, retention.bytes: -1, min.insync.replicas: 2}
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: layerfdr.decisions
  labels: {strimzi.io/cluster: my-cluster}
spec:
  partitions: 12
  replicas: 3
  config: {cleanup.policy: delete, retention.ms: -1, retention.bytes: -1, min.insync.replicas: 2}
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: layerfdr.dead-letters
  labels: {strimzi.io/cluster: my-cluster}
spec:
  partitions: 12
  replicas: 3
  config: {cleanup.policy: delete, retention.ms: -1, retention.bytes: -1, min.insync.replicas: 2}
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaTopic
metadata:
  name: layerfdr-state-changelog
  labels: {strimzi.io/cluster: my-cluster}
spec:
  partitions: 12
  replicas: 3
  config: {cleanup.policy: compact, segment.bytes: 67108864, min.insync.replicas: 2}
