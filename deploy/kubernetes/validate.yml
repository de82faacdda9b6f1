apiVersion: apps/v1
kind: Deployment
metadata:
  name: vetro-validate
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: vetro
      app.kubernetes.io/component: validate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vetro
        app.kubernetes.io/component: validate
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "3000"
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # A Service's variables, such as VETRO_GATEWAY_PORT, would look like settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: validate
          image: vetro
          args: [run, --stages, validate]
          envFrom:
            - configMapRef: { name: vetro }
            - secretRef: { name: vetro-connections }
          ports:
            - { name: http, containerPort: 3000 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 3
            periodSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: vetro-validate
spec:
  scaleTargetRef: { name: vetro-validate }
  minReplicaCount: 1
  maxReplicaCount: 6
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        query: max(vetro_backlog_messages{flow="orders", stage="validate"})
        threshold: "2000"
        ignoreNullValues: "false"
