# Scrapes `evenflow run --dashboard 8800`, from the same machine or network namespace.
global:
  scrape_interval: 1s

scrape_configs:
  - job_name: evenflow
    static_configs:
      - targets: ["127.0.0.1:8800"]
