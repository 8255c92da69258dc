apiVersion: batch/v1
kind: CronJob
metadata:
  name: layerfdr-warehouse
spec:
  # After the warehouse has loaded the day's data. A look that has been sent cannot be taken back.
  schedule: "0 6 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      activeDeadlineSeconds: 7200
      # A retry is safe. But 1 means that some rows were refused and the rest sent, which a retry would not change.
      backoffLimit: 4
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {operator: In, values: [1]}
      template:
        metadata:
          labels: {app.kubernetes.io/name: layerfdr-warehouse}
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          automountServiceAccountToken: false
          securityContext:
            {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
          containers:
            - name: send
              image: layerfdr
              workingDir: /etc/layerfdr
              args:
                - send
                - tonight.sql
                - --metrics=metrics.csv
                - --session=launches
                - --layers=team,metric
                - --experiment-column=experiment
                - --arm-column=variant
                - --elapsed-column=day
                - --planned=planned_days
                - --date-column=date
                - --split=equal
              envFrom:
                - configMapRef: {name: layerfdr}
                # Its own Kafka login, if the cluster needs one, with the connector's rights of docs/security.md.
                - secretRef: {name: layerfdr-warehouse-kafka, optional: true}
              env:
                - name: LAYERFDR_DATABASE_URL
                  valueFrom:
                    secretKeyRef: {name: layerfdr-warehouse, key: url}
              resources:
                requests: {cpu: 250m, memory: 256Mi}
                limits: {memory: 1Gi}
              securityContext:
                {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
              volumeMounts:
                - {name: query, mountPath: /etc/layerfdr, readOnly: true}
                # The query's rows wait here until all have come.
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: query
              configMap: {name: layerfdr-warehouse}
            - {name: tmp, emptyDir: {}}
