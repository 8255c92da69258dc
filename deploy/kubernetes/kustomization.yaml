apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, service.yaml, disruption-budget.yaml]
# Name those that you want: to follow GrowthBook, to send a query's rows each night, and to tell people of verdicts.
# components: [../growthbook, ../warehouse, ../notify]
images:
  - name: layerfdr
    newName: registry.example.com/layerfdr
    newTag: 0.3.0
configMapGenerator:
  - name: layerfdr
    literals:
      - LAYERFDR_BOOTSTRAP=kafka:9092
      - LAYERFDR_PARTITIONS=12
      - LAYERFDR_REPLICATION=3
      - LAYERFDR_LOG_FORMAT=json
