apiVersion: v1
kind: Service
metadata:
  name: layerfdr
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: layerfdr}
  ports:
    - {name: http, port: 8080, targetPort: http}
