apiVersion: 1
providers:
  - name: shm
    folder: Structural health
    type: file
    options:
      path: /etc/grafana/dashboards
