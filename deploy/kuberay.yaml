# Redis and a Ray cluster, for the KubeRay operator. It needs the secret "evenflow": see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: evenflow-redis
spec:
  selector:
    matchLabels: { app: evenflow-redis }
  template:
    metadata:
      labels: { app: evenflow-redis }
    spec:
      containers:
        - name: redis
          image: redis:7
          args: [--save, "", --requirepass, $(SECRET)]
          env:
            - name: SECRET
              valueFrom:
                secretKeyRef: { name: evenflow, key: secret }
          ports:
            - containerPort: 6379
---
apiVersion: v1
kind: Service
metadata:
  name: evenflow-redis
spec:
  selector: { app: evenflow-redis }
  ports:
    - port: 6379
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: evenflow
spec:
  headGroupSpec:
    rayStartParams: { dashboard-host: 127.0.0.1 }
    template: &pod
      spec:
        containers:
          - name: ray
            image: evenflow # Push the image to your registry, and name it here.
            imagePullPolicy: IfNotPresent
            env:
              - name: RAY_AUTH_MODE
                value: token
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: { name: evenflow, key: secret }
              - name: EVENFLOW_REDIS
                value: redis://:$(RAY_AUTH_TOKEN)@evenflow-redis:6379
            resources:
              requests: { cpu: "2", memory: 4Gi }
              limits: { cpu: "2", memory: 4Gi }
  workerGroupSpecs:
    - groupName: workers
      replicas: 2
      minReplicas: 0
      maxReplicas: 16
      rayStartParams: {}
      template: *pod
