# Sends a query's rows each night. Name this folder under `components`, put in your own tonight.sql, metrics.csv and
# flags, and give it the database's URL:
#   kubectl create secret generic layerfdr-warehouse --from-file=url=FILE
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [cronjob.yaml]
configMapGenerator:
  - name: layerfdr-warehouse
    files: [tonight.sql, metrics.csv]
