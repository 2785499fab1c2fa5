groups:
  - name: driftline
    rules:
      - alert: DriftlineDown
        expr: >
          up{job="driftline"} == 0
          or absent(up{job="driftline"})
          or driftline_mqtt_connected == 0
          or driftline_commit_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Driftline is unreachable, has lost its broker, or cannot write its state file.

      - alert: DriftlineBrokerLimitation
        expr: driftline_broker_limitation == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            The broker withholds something ({{ $labels.code }}).
            The live page and the log say what that costs.

      # `for` must stay well below metrics.expire_after, which is at least 5 minutes.
      - alert: DriftlineDeviceSilent
        expr: >
          driftline_device_status{status="stale"} == 1
          or driftline_omitted_devices{state="silent"} > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }}: no sample from
            {{ if $labels.state }}{{ $value }} device(s) beyond metrics.max_devices
            {{- else }}{{ or $labels.device "its device" }}{{ end }}.

      - alert: DriftlineUnexcited
        expr: >
          driftline_device_status{status="unexcited"} == 1
          unless ignoring (status) driftline_device_frozen == 1
        for: 1h
        labels:
          severity: info
        annotations:
          summary: >-
            {{ $labels.stream }}: the signals of {{ or $labels.device "its device" }}
            have varied too little to learn from for an hour.

      - alert: DriftlinePoorFit
        expr: >
          driftline_device_fit{fit="poor"} == 1
          unless on (job, instance, stream, device)
          (driftline_device_frozen == 1 or driftline_device_status{status="stale"} == 1)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }}: the model has fitted {{ or $labels.device "its device" }}
            poorly for 15 minutes, so its intervals may mislead. Its notes say why.

      - alert: DriftlineParameterChanged
        expr: increase(driftline_device_changes_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }}: a parameter of {{ or $labels.device "its device" }} has changed.

      # Any loss that is the service's own doing, or bad input beyond 1 % of the good.
      - alert: DriftlineSamplesDropped
        expr: >
          rate(driftline_rejected_total{reason=~"overload|too_many_devices|model_error"}[5m]) > 0
          or rate(driftline_rejected_total{reason!~"duplicate|frozen"}[5m])
          > ignoring (reason) group_left () 0.01 * rate(driftline_samples_total[5m])
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: samples are being dropped ({{ $labels.reason }})."

      - alert: DriftlineEventsDropped
        expr: increase(driftline_dropped_events_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Events were given up before the broker took them. The log says why.
