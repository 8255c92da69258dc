# The workers of ../kubernetes, beside a Strimzi cluster called my-cluster in the same namespace. That cluster needs
# a TLS listener on port 9093 with scram-sha-512 authentication, and simple authorization.
#
# topics.yaml is left out, since Strimzi deletes a topic with its resource: `kubectl delete -k` would destroy the audit
# trail. Apply it first, with `kubectl apply -f`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../kubernetes, users.yaml]
patches:
  - path: login.yaml
  # These apply only where ../kubernetes names their component.
  - path: connector-login.yaml
    target: {kind: Deployment, name: layerfdr-growthbook}
  - path: notifier-login.yaml
    target: {kind: Deployment, name: layerfdr-notify}
  - path: warehouse-login.yaml
    target: {kind: CronJob, name: layerfdr-warehouse}
configMapGenerator:
  - name: layerfdr
    behavior: merge
    literals:
      - LAYERFDR_BOOTSTRAP=my-cluster-kafka-bootstrap:9093
      - LAYERFDR_KAFKA_SECURITY_PROTOCOL=SASL_SSL
      - LAYERFDR_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      - LAYERFDR_KAFKA_SASL_USERNAME=layerfdr-worker
