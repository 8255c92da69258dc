apiVersion: 1
providers:
  - name: layerfdr
    type: file
    options: {path: /etc/grafana/dashboards}
