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
