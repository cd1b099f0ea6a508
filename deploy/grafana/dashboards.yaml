apiVersion: 1
providers:
  - { name: evenflow, type: file, options: { path: /dashboards } }
