# `layerfdr notify`. Name this folder under `components`, and put its destinations in a secret:
#   kubectl create secret generic layerfdr-notify --from-env-file=FILE
# FILE sets any of LAYERFDR_CHAT_URL, LAYERFDR_WEBHOOK_URL with LAYERFDR_WEBHOOK_SECRET, and LAYERFDR_NOTIFY_TABLE
# with LAYERFDR_DATABASE_URL.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [deployment.yaml]
configMapGenerator:
  - name: layerfdr-notify
    literals:
      # Where people reach the dashboard, for the link in each message.
      - LAYERFDR_DASHBOARD_URL=https://layerfdr.example.com
