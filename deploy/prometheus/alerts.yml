# Every process reports the whole fleet's gauges, so those are read with max, and counters with sum.
groups:
  - name: vetro
    rules:
      - alert: VetroStageHasNoWorkers
        expr: max by (flow, stage) (vetro_workers) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} has no worker. Its messages wait."
      - alert: VetroWorkerNotReady
        expr: vetro_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not consuming. Its /readyz says why."
      - alert: VetroFleetUnreadable
        expr: max by (flow) (vetro_fleet_readable) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No process of {{ $labels.flow }} gets an answer from both Postgres and the broker."
      - alert: VetroSourceUnreadable
        expr: max by (flow, source) (vetro_source_readable) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No process of {{ $labels.flow }} can read the source {{ $labels.source }}. vetro status says why."
      - alert: VetroSilent
        expr: absent(vetro_ready) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No Vetro process is being scraped."
      - alert: VetroBacklogHigh
        expr: max by (flow, stage) (vetro_backlog_messages) > 10000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} is behind. It may need more workers."
      - alert: VetroMessagesOld
        expr: max by (flow, stage) (vetro_oldest_message_age_seconds) > 300
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "A message at stage {{ $labels.stage }} of {{ $labels.flow }} is over five minutes old."
      - alert: VetroDeadLetters
        expr: sum by (flow, stage) (increase(vetro_messages_total{outcome="dead"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} gave up on messages. See `vetro failures list`."
      - alert: VetroManyRejections
        expr: >-
          sum by (flow, stage) (rate(vetro_messages_total{outcome="rejected"}[5m]))
          / sum by (flow, stage) (rate(vetro_messages_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} rejects over a tenth of its messages."
      - alert: VetroOutboxStuck
        expr: max by (flow, stage) (vetro_outbox_messages{state="unsent"}) > 5000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} has committed messages that are not being published."
      - alert: VetroStagePaused
        expr: max by (flow, stage) (vetro_stage_paused) == 1
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "Stage {{ $labels.stage }} of {{ $labels.flow }} has been paused for an hour."
      - alert: VetroSpansDropped
        expr: sum(rate(vetro_spans_total{outcome="dropped"}[5m])) > 0
        for: 10m
        labels: { severity: info }
        annotations:
          summary: "Spans are being dropped: the collector is down or too slow."
