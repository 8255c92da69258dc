# The rights of docs/security.md.
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-worker
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.hypotheses}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr.decisions}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr-state-changelog}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr.dead-letters}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: group, name: layerfdr}
        operations: [Read]
      - resource: {type: transactionalId, name: layerfdr-, patternType: prefix}
        operations: [Write]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-producer
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.hypotheses}
        operations: [Write]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-subscriber
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.decisions}
        operations: [Read]
      - resource: {type: group, name: my-service}
        operations: [Read]
---
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-auditor
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.hypotheses}
        operations: [Read, DescribeConfigs]
      - resource: {type: topic, name: layerfdr.decisions}
        operations: [Read]
      - resource: {type: topic, name: layerfdr.dead-letters}
        operations: [Read]
      - resource: {type: topic, name: layerfdr-state-changelog}
        operations: [Read]
---
# For `layerfdr growthbook` and a nightly `send`. Its secret takes its name, and layerfdr-growthbook holds GrowthBook's key.
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-connector
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.hypotheses}
        operations: [Read, Write]
      - resource: {type: topic, name: layerfdr-state-changelog}
        operations: [Read]
---
# For `layerfdr notify`.
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-notifier
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.decisions}
        operations: [Read]
      - resource: {type: group, name: layerfdr-notify-, patternType: prefix}
        operations: [Read]
---
# For `layerfdr check` and `layerfdr repair`.
apiVersion: kafka.strimzi.io/v1
kind: KafkaUser
metadata:
  name: layerfdr-operator
  labels: {strimzi.io/cluster: my-cluster}
spec:
  authentication: {type: scram-sha-512}
  authorization:
    type: simple
    acls:
      - resource: {type: topic, name: layerfdr.hypotheses}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr.decisions}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr.dead-letters}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: topic, name: layerfdr-state-changelog}
        operations: [Read, Write, DescribeConfigs]
      - resource: {type: group, name: layerfdr}
        operations: [Read]
      - resource: {type: transactionalId, name: layerfdr-, patternType: prefix}
        operations: [Write]
      - resource: {type: cluster}
        operations: [DescribeConfigs]
