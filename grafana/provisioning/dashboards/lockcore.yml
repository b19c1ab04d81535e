apiVersion: 1
providers:
  - name: lockcore
    folder: lockcore
    type: file
    options:
      path: /etc/grafana/dashboards
