global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: driftline # The alerts and the fleet dashboard look for this name.
    authorization:
      credentials_file: /run/secrets/http_token
    static_configs:
      - targets: ["driftline:9464"]
