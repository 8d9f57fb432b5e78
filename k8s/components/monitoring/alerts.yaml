# Each `runbook` is a page of Behest's manual. If you host the manual, add a `runbook_url` with its address.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: behest-worker
spec:
  groups:
    - name: behest
      rules:
        # The one rule that names the group, BEHEST_NAMESPACE: what is gone has no labels.
        - alert: BehestNoWorker
          expr: absent(behest_ready{group="bank.accounts"})
          for: 5m
          labels: { severity: critical }
          annotations:
            summary: "No worker of {{ $labels.group }} can be scraped."
            description: "Commands wait in Kafka meanwhile. Look at the pods and their last log line."
            runbook: docs/guides/runbook.md#behestnoworker

        - alert: BehestServerAway
          expr: min by (namespace, group, server) (behest_server_up) == 0
          for: 5m
          labels: { severity: critical }
          annotations:
            summary: "Workers of {{ $labels.group }} cannot reach {{ $labels.server }}."
            description: "They resume by themselves when it is back, so do not restart them. Run behest doctor."
            runbook: docs/guides/runbook.md#behestserveraway

        - alert: BehestRedisDataLost
          expr: max by (namespace, group) (behest_redis_data_lost) > 0
          labels: { severity: critical }
          annotations:
            summary: "The Redis of {{ $labels.group }} has lost data, so a unique value may be given out twice."
            description: "Import the unique values again, then run behest redis clear-loss."
            runbook: docs/guides/runbook.md#behestredisdatalost

        - alert: BehestPartitionStopped
          expr: max by (namespace, group, topic, partition) (behest_partition_stopped) > 0
          for: 1m
          labels: { severity: critical }
          annotations:
            summary: "Partition {{ $labels.partition }} of {{ $labels.topic }} has stopped at a batch that cannot be read."
            description: "No later command in it runs. The worker's log and /readyz name the offset and the cause."
            runbook: docs/guides/runbook.md#behestpartitionstopped

        - alert: BehestSubscriptionStopped
          expr: max by (namespace, group, subscription) (behest_subscription_stopped) > 0
          for: 1m
          labels: { severity: critical }
          annotations:
            summary: "The subscription {{ $labels.subscription }} of {{ $labels.group }} has stopped."
            description: "behest subscriptions list shows the error. Mend it, then run behest subscriptions resume."
            runbook: docs/guides/runbook.md#behestsubscriptionstopped

        - alert: BehestCommandsFailing
          expr: |-
            sum by (namespace, group, request) (rate(behest_commands_total{status=~"5.."}[5m]))
              / sum by (namespace, group, request) (rate(behest_commands_total[5m])) > 0.05
          for: 10m
          labels: { severity: critical }
          annotations:
            summary: "Over 5% of {{ $labels.request }} in {{ $labels.group }} fail or time out."
            description: "behest dead-letters list shows the causes. Replay the commands once those are mended."
            runbook: docs/guides/runbook.md#behestcommandsfailing

        - alert: BehestDeadLetters
          expr: sum by (namespace, group, reason) (increase(behest_dead_letters_total[15m])) > 0
          labels: { severity: warning }
          annotations:
            summary: "{{ $labels.group }} has new dead letters, for the reason {{ $labels.reason }}."
            description: "Run behest dead-letters list."
            runbook: docs/guides/runbook.md#behestdeadletters

        # More than the most workers times KEDA's lagThreshold, so scaling has not been enough.
        - alert: BehestBacklog
          expr: |-
            sum by (namespace, group) (max by (namespace, group, topic, partition) (behest_partition_lag)) > 20000
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: "{{ $labels.group }} is {{ $value }} commands behind."
            description: "behest status shows the lag by partition. If one has most of it, more workers will not help."
            runbook: docs/guides/runbook.md#behestbacklog

        # Parked commands are not lag. Only those that are due are a backlog.
        - alert: BehestParkedBacklog
          expr: sum by (namespace, group) (behest_parked_due_commands) > 20000
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: "{{ $value }} parked commands of {{ $labels.group }} are due and have not run."
            description: "behest status shows them by request and reason. Look for a slow handler, or too few workers."
            runbook: docs/guides/runbook.md#behestparkedbacklog

        - alert: BehestParkedLate
          expr: max by (namespace, group, request) (behest_parked_overdue_seconds) > 300
          for: 5m
          labels: { severity: warning }
          annotations:
            summary: "Parked commands of {{ $labels.request }} in {{ $labels.group }} are over 5 minutes past their time."
            description: "behest parked list shows them. Look for a slow handler, or too few workers."
            runbook: docs/guides/runbook.md#behestparkedlate

        # Its commands are parked, so they show neither as failures nor as lag.
        - alert: BehestRequestUnavailable
          expr: max by (namespace, group, request) (behest_request_unavailable) > 0
          for: 10m
          labels: { severity: critical }
          annotations:
            summary: "Something that {{ $labels.request }} in {{ $labels.group }} needs has been down for 10 minutes."
            description: "behest status shows the cause. The commands run by themselves when it is back."
            runbook: docs/guides/runbook.md#behestrequestunavailable

        # A client gives up after 5 s by default.
        - alert: BehestCommandsWaiting
          expr: |-
            histogram_quantile(0.95, sum by (namespace, group, le) (rate(behest_queue_duration_seconds_bucket[5m]))) > 5
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: "One command in twenty waits over 5 s for its handler in {{ $labels.group }}."
            description: "Look for a slow handler, a hot key, or too few workers."
            runbook: docs/guides/runbook.md#behestcommandswaiting

        - alert: BehestSubscriptionBehind
          expr: |-
            max by (namespace, group, subscription) (behest_subscription_lag) > 10000
              unless max by (namespace, group, subscription) (behest_subscription_paused) > 0
          for: 15m
          labels: { severity: warning }
          annotations:
            summary: "The subscription {{ $labels.subscription }} of {{ $labels.group }} is {{ $value }} events behind."
            description: "Its read model or its effects are late. Run behest subscriptions list."
            runbook: docs/guides/runbook.md#behestsubscriptionbehind

        - alert: BehestSessionsLost
          expr: sum by (namespace, group) (increase(behest_sessions_lost_total[15m])) > 0
          labels: { severity: warning }
          annotations:
            summary: "A worker of {{ $labels.group }} was taken for dead, and its commands were run again."
            description: "Look for a handler that blocks the event loop, a starved node, or a broken link to Redis."
            runbook: docs/guides/runbook.md#behestsessionslost
