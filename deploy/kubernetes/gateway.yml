apiVersion: apps/v1
kind: Deployment
metadata:
  name: vetro-gateway
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: vetro
      app.kubernetes.io/component: gateway
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vetro
        app.kubernetes.io/component: gateway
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
        - name: gateway
          image: vetro
          args: [run, --stages, gateway]
          envFrom:
            - configMapRef: { name: vetro }
            - secretRef: { name: vetro-connections }
          env:
            - name: VETRO_API_TOKEN
              valueFrom:
                secretKeyRef: { name: vetro-tokens, key: VETRO_API_TOKEN }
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
          lifecycle:
            # Requests keep coming until the Service has dropped this pod.
            preStop:
              exec: { command: [sleep, "5"] }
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
apiVersion: v1
kind: Service
metadata:
  name: vetro-gateway
spec:
  selector:
    app.kubernetes.io/name: vetro
    app.kubernetes.io/component: gateway
  ports:
    - { name: http, port: 80, targetPort: http }
