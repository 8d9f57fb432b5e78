# A parked command's offset is committed, so Kafka's lag does not show it. The trigger that asks for more workers wins.
- op: add
  path: /spec/triggers/-
  value:
    type: prometheus
    metadata:
      # The service that the Prometheus operator makes, in the namespace of your Prometheus.
      serverAddress: http://prometheus-operated.monitoring.svc:9090
      # The group is BEHEST_NAMESPACE. More workers do not help commands whose time has not come.
      query: sum(behest_parked_due_commands{group="bank.accounts"})
      # Due commands for each worker, as lagThreshold is.
      threshold: "1000"
