# The GrowthBook connector. Name this folder under `components`, and give it its key:
#   kubectl create secret generic layerfdr-growthbook --from-file=key=FILE
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [deployment.yaml]
configMapGenerator:
  - name: layerfdr-growthbook
    literals:
      - LAYERFDR_GROWTHBOOK_URL=http://growthbook:3100
      # Set this to the day of the first deployment. It does not start without one.
      - LAYERFDR_GROWTHBOOK_SINCE=
      - LAYERFDR_GROWTHBOOK_PLANNED_DAYS=14
      # Recommended: give each variation a verdict.
      # - LAYERFDR_GROWTHBOOK_VERDICTS=true
      # For guardrails' margins, also run this, and restart the connector whenever the file changes:
      #   kubectl create configmap layerfdr-growthbook-metrics --from-file=metrics.csv
      # - LAYERFDR_GROWTHBOOK_METRICS=/etc/layerfdr-growthbook/metrics.csv
