# For /etc/prometheus/. Where Prometheus has other work, add the rule file and the job to its own configuration.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - dispatchd.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: dispatchd
    # One entry for each daemon. `site` is the name of its systemd instance, which alerts and dashboards go by.
    static_configs:
      - targets: ["127.0.0.1:9464"]
        labels: { site: works }
    metric_relabel_configs:
      - action: labeldrop
        regex: exported_site
