apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: layerfdr
spec:
  replicas: 2
  serviceName: layerfdr
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: layerfdr}
  template:
    metadata:
      labels: {app.kubernetes.io/name: layerfdr}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8080"
        prometheus.io/path: /metrics
    spec:
      # A service called layerfdr-http would otherwise set LAYERFDR_HTTP_PORT.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: layerfdr}
      containers:
        - name: worker
          image: layerfdr
          args: [worker]
          envFrom:
            - configMapRef: {name: layerfdr}
            # LAYERFDR_HTTP_TOKEN, and any Kafka login. With no token, only probes and metrics are served.
            # LAYERFDR_HTTP_WRITE_TOKEN there turns on HTTP intake.
            - secretRef: {name: layerfdr, optional: true}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 9 # so that a scrape, even once a minute, sees the worker stuck before its restart
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/layerfdr}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
