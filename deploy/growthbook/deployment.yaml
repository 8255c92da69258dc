apiVersion: apps/v1
kind: Deployment
metadata:
  name: layerfdr-growthbook
spec:
  # One at a time: two could send different versions of an experiment's last look.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: layerfdr-growthbook}
  template:
    metadata:
      labels: {app.kubernetes.io/name: layerfdr-growthbook}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: growthbook
          image: layerfdr
          args: [growthbook]
          envFrom:
            - configMapRef: {name: layerfdr}
            - configMapRef: {name: layerfdr-growthbook}
            # Its own Kafka login, if the cluster needs one; docs/growthbook.md has the rights.
            - secretRef: {name: layerfdr-growthbook-kafka, optional: true}
          env:
            - name: LAYERFDR_GROWTHBOOK_KEY
              valueFrom:
                secretKeyRef: {name: layerfdr-growthbook, key: key}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            # A large session is read through temporary files.
            - {name: tmp, mountPath: /tmp}
            - {name: metrics, mountPath: /etc/layerfdr-growthbook, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: metrics
          configMap: {name: layerfdr-growthbook-metrics, optional: true}
