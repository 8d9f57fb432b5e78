# Scaled by KEDA and watched by Prometheus, with a Kafka that asks for TLS and SCRAM.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: behest-production

resources:
  - ../../base
  - kafka-login.yaml

components:
  - ../../components/autoscaling
  - ../../components/autoscaling-parked
  - ../../components/monitoring

images:
  - name: behest-worker
    newName: registry.example.com/behest-worker
    newTag: 0.1.0

configMapGenerator:
  - name: behest-worker
    behavior: merge
    literals:
      - KAFKA_BROKERS=kafka-1.example.com:9093,kafka-2.example.com:9093,kafka-3.example.com:9093
      - BEHEST_KAFKA_TLS=true
      - BEHEST_KAFKA_SASL_MECHANISM=SCRAM-SHA-512

patches:
  - path: worker-login.yaml
  - target: { kind: ScaledObject }
    path: scaler-login.yaml
