apiVersion: apps/v1
kind: Deployment
metadata:
  name: layerfdr-notify
spec:
  template:
    spec:
      containers:
        - name: notify
          env:
            - {name: LAYERFDR_KAFKA_SASL_USERNAME, value: layerfdr-notifier}
            - name: LAYERFDR_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: layerfdr-notifier, key: password}
            - name: LAYERFDR_KAFKA_SSL_CA_PEM
              valueFrom:
                secretKeyRef: {name: my-cluster-cluster-ca-cert, key: ca.crt}
