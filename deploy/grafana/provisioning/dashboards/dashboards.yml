apiVersion: 1
providers:
  - name: vetro
    type: file
    options: { path: /etc/grafana/dashboards }
