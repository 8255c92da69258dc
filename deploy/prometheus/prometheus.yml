global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: layerfdr
    static_configs:
      - targets: ["worker:8080"]
  - job_name: layerfdr-notify  # found only while that service runs
    dns_sd_configs:
      - {names: [notify], type: A, port: 8080}
