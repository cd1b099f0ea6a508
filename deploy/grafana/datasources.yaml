apiVersion: 1
datasources:
  - { name: Prometheus, uid: prometheus, type: prometheus, access: proxy, url: "http://head:9090", jsonData: { timeInterval: 1s } }
