apiVersion: apps/v1
kind: Deployment
metadata:
  name: layerfdr-notify
spec:
  # One at a time: each keeps to a message a second, and one with a new URL waits for the old one to leave.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: layerfdr-notify}
  template:
    metadata:
      labels: {app.kubernetes.io/name: layerfdr-notify}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        prometheus.io/path: /metrics
    spec:
      # A service called layerfdr-http would otherwise set LAYERFDR_HTTP_PORT.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: notify
          image: layerfdr
          args: [notify]
          envFrom:
            - configMapRef: {name: layerfdr}
            - configMapRef: {name: layerfdr-notify}
            # The destinations, and its own Kafka login if the cluster needs one.
            - secretRef: {name: layerfdr-notify}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 30
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 512Mi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
