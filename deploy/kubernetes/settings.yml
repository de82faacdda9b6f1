apiVersion: v1
kind: ConfigMap
metadata:
  name: vetro
data:
  # Within terminationGracePeriodSeconds, with room to close connections and export spans.
  VETRO_SHUTDOWN_MS: "25000"
  # Anything that can reach a pod can read /metrics. Keep that path out of an Ingress, or set VETRO_METRICS_TOKEN.
  VETRO_METRICS: public
  # Set it to turn tracing on.
  OTEL_EXPORTER_OTLP_ENDPOINT: ""
