apiVersion: 1

providers:
  - name: Driftline
    folder: Driftline
    type: file
    options:
      path: /var/lib/grafana/dashboards
