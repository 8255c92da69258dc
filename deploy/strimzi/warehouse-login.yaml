apiVersion: batch/v1
kind: CronJob
metadata:
  name: layerfdr-warehouse
spec:
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: send
              env:
                - {name: LAYERFDR_KAFKA_SASL_USERNAME, value: layerfdr-connector}
                - name: LAYERFDR_KAFKA_SASL_PASSWORD
                  valueFrom:
                    secretKeyRef: {name: layerfdr-connector, key: password}
                - name: LAYERFDR_KAFKA_SSL_CA_PEM
                  valueFrom:
                    secretKeyRef: {name: my-cluster-cluster-ca-cert, key: ca.crt}
