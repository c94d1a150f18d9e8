apiVersion: 1
datasources:
  - name: shm
    uid: shm-influxdb
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    user: grafana
    jsonData:
      version: InfluxQL
      dbName: shm
      httpMode: GET
    secureJsonData:
      password: $INFLUX_GRAFANA_PASSWORD
