apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: vetro
resources:
  - settings.yml
  - gateway.yml
  - console.yml
  - validate.yml
  - enrich.yml
  - transform.yml
  - route.yml
  - operate.yml
  - aggregate.yml
images:
  - name: vetro
    newName: registry.example.com/vetro
    newTag: 0.1.0
patches:
  - target: { kind: ScaledObject }
    patch: |-
      - op: replace
        path: /spec/triggers/0/metadata/serverAddress
        value: http://prometheus.monitoring:9090
