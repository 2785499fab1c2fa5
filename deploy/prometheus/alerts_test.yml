# promtool test rules alerts_test.yml. A series has one value a minute.
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: down for each cause, but not for one missed scrape
    interval: 1m
    input_series:
      - { series: 'up{job="driftline", instance="gone"}', values: 1 1 0 0 }
      - { series: 'up{job="driftline", instance="blip"}', values: 1 1 0 1 }
      - { series: 'up{job="other", instance="gone"}', values: 0 0 0 0 }
      - { series: 'driftline_mqtt_connected{instance="broker"}', values: 1 1 0 0 }
      - { series: 'driftline_commit_failing{instance="disk"}', values: 0 0 1 1 }
    alert_rule_test:
      - { eval_time: 2m, alertname: DriftlineDown, exp_alerts: [] }
      - eval_time: 3m
        alertname: DriftlineDown
        exp_alerts:
          - exp_labels: { severity: critical, job: driftline, instance: gone }
            exp_annotations: &down
              summary: Driftline is unreachable, has lost its broker, or cannot write its state file.
          - { exp_labels: { severity: critical, instance: broker }, exp_annotations: *down }
          - { exp_labels: { severity: critical, instance: disk }, exp_annotations: *down }

  - name: down when nothing scrapes it
    interval: 1m
    alert_rule_test:
      - eval_time: 2m
        alertname: DriftlineDown
        exp_alerts:
          - { exp_labels: { severity: critical, job: driftline }, exp_annotations: *down }

  - name: silent within the shortest life of a stale series, and beyond the cap
    interval: 1m
    input_series:
      - series: 'driftline_device_status{stream="s", device="a", status="stale"}'
        values: 0 1 1 1 1 1 stale
      - { series: 'driftline_device_status{stream="s", device="b", status="stale"}', values: 0x6 }
      - { series: 'driftline_omitted_devices{stream="s", state="silent"}', values: 0 3 3 0x3 }
      - { series: 'driftline_omitted_devices{stream="s", state="live"}', values: 9x6 }
    alert_rule_test:
      - { eval_time: 1m, alertname: DriftlineDeviceSilent, exp_alerts: [] }
      - eval_time: 2m
        alertname: DriftlineDeviceSilent
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, device: a, status: stale }
            exp_annotations: { summary: "s: no sample from a." }
          - exp_labels: { severity: warning, stream: s, state: silent }
            exp_annotations: { summary: "s: no sample from 3 device(s) beyond metrics.max_devices." }
      - { eval_time: 6m, alertname: DriftlineDeviceSilent, exp_alerts: [] }

  - name: unexcited for an unbroken hour, unless frozen
    interval: 1m
    input_series:
      - { series: 'driftline_device_status{stream="s", device="a", status="unexcited"}', values: 1x70 }
      - { series: 'driftline_device_frozen{stream="s", device="a"}', values: 0x70 }
      - series: 'driftline_device_status{stream="s", device="b", status="unexcited"}'
        values: 1x30 0 1x40
      - { series: 'driftline_device_status{stream="s", device="c", status="unexcited"}', values: 1x70 }
      - { series: 'driftline_device_frozen{stream="s", device="c"}', values: 1x70 }
    alert_rule_test:
      - { eval_time: 59m, alertname: DriftlineUnexcited, exp_alerts: [] }
      - eval_time: 61m
        alertname: DriftlineUnexcited
        exp_alerts:
          - exp_labels: { severity: info, stream: s, device: a, status: unexcited }
            exp_annotations:
              summary: "s: the signals of a have varied too little to learn from for an hour."

  - name: a lasting poor fit, but not a passing one, nor that of a frozen or stale device
    interval: 1m
    input_series:
      - { series: 'driftline_device_fit{stream="s", device="a", fit="poor"}', values: 1x20 }
      - { series: 'driftline_device_frozen{stream="s", device="a"}', values: 0x20 }
      - { series: 'driftline_device_fit{stream="s", device="passing", fit="poor"}', values: 1x9 0 1x9 }
      - { series: 'driftline_device_fit{stream="s", device="well", fit="good"}', values: 1x20 }
      - { series: 'driftline_device_fit{stream="s", device="frozen", fit="poor"}', values: 1x20 }
      - { series: 'driftline_device_frozen{stream="s", device="frozen"}', values: 1x20 }
      - { series: 'driftline_device_fit{stream="s", device="gone", fit="poor"}', values: 1x20 }
      - { series: 'driftline_device_status{stream="s", device="gone", status="stale"}', values: 1x20 }
    alert_rule_test:
      - { eval_time: 14m, alertname: DriftlinePoorFit, exp_alerts: [] }
      - eval_time: 16m
        alertname: DriftlinePoorFit
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, device: a, fit: poor }
            exp_annotations:
              summary: >-
                s: the model has fitted a poorly for 15 minutes, so its intervals may mislead.
                Its notes say why.

  - name: a change, of a device without a name, but not a reset or an old change
    interval: 1m
    input_series:
      - { series: 'driftline_device_changes_total{stream="s"}', values: 0 0 0 1x20 }
      - { series: 'driftline_device_changes_total{stream="t", device="reset"}', values: 4 4 4 0x20 }
      - { series: 'driftline_device_changes_total{stream="t", device="old"}', values: _ _ 7x20 }
    alert_rule_test:
      - { eval_time: 2m, alertname: DriftlineParameterChanged, exp_alerts: [] }
      - eval_time: 3m
        alertname: DriftlineParameterChanged
        exp_alerts:
          - exp_labels: { severity: warning, stream: s }
            exp_annotations: { summary: "s: a parameter of its device has changed." }
      - { eval_time: 14m, alertname: DriftlineParameterChanged, exp_alerts: [] }

  - name: any overload and much bad input, but not duplicates or a little bad input
    interval: 1m
    input_series:
      - { series: 'driftline_samples_total{stream="s"}', values: 0+1000x10 }
      - { series: 'driftline_rejected_total{stream="s", reason="overload"}', values: 0+1x10 }
      - { series: 'driftline_rejected_total{stream="s", reason="bad_json"}', values: 0+20x10 }
      - { series: 'driftline_rejected_total{stream="s", reason="late"}', values: 0+5x10 }
      - { series: 'driftline_rejected_total{stream="s", reason="duplicate"}', values: 0+500x10 }
    alert_rule_test:
      - { eval_time: 2m, alertname: DriftlineSamplesDropped, exp_alerts: [] }
      - eval_time: 6m
        alertname: DriftlineSamplesDropped
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, reason: overload }
            exp_annotations: { summary: "s: samples are being dropped (overload)." }
          - exp_labels: { severity: warning, stream: s, reason: bad_json }
            exp_annotations: { summary: "s: samples are being dropped (bad_json)." }

  - name: each limitation of the broker, while it lasts
    interval: 1m
    input_series:
      - { series: 'driftline_broker_limitation{code="lasting"}', values: 1 1 1 stale }
      - { series: 'driftline_broker_limitation{code="brief"}', values: 1 stale }
    alert_rule_test:
      - eval_time: 2m
        alertname: DriftlineBrokerLimitation
        exp_alerts:
          - exp_labels: { severity: warning, code: lasting }
            exp_annotations:
              summary: The broker withholds something (lasting). The live page and the log say what that costs.
      - { eval_time: 3m, alertname: DriftlineBrokerLimitation, exp_alerts: [] }

  - name: a dropped event, for ten minutes
    interval: 1m
    input_series:
      - { series: driftline_dropped_events_total, values: 0 0 1x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: DriftlineEventsDropped, exp_alerts: [] }
      - eval_time: 2m
        alertname: DriftlineEventsDropped
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Events were given up before the broker took them. The log says why.
      - { eval_time: 13m, alertname: DriftlineEventsDropped, exp_alerts: [] }
