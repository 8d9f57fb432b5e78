# Needs the components autoscaling, listed before it, and monitoring.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

patches:
  - target: { kind: ScaledObject }
    path: trigger.yaml
