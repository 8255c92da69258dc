apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: layerfdr
spec:
  template:
    spec:
      containers:
        - name: worker
          env:
            - name: LAYERFDR_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef: {name: layerfdr-worker, key: password}
            - name: LAYERFDR_KAFKA_SSL_CA_PEM
              valueFrom:
                secretKeyRef: {name: my-cluster-cluster-ca-cert, key: ca.crt}
