apiVersion: 1
providers:
  - name: dispatchd
    folder: dispatchd
    type: file
    options:
      path: /etc/grafana/dashboards/dispatchd
