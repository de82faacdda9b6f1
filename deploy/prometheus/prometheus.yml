global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: vetro
    # A compose service's name resolves to all its containers, so --scale needs no change here.
    dns_sd_configs:
      - names: [gateway, console, validate, enrich, transform, route, operate, aggregate]
        type: A
        port: 3000
        refresh_interval: 5s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: service
