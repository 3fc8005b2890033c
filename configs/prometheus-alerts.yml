# Example alert rules for the metrics of `rxstream monitor`, scraped as the job "rxstream".
groups:
  - name: rxstream
    rules:
      - alert: RxstreamMonitorDown
        expr: up{job="rxstream"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The monitor does not answer, so no other rule can fire"}
      - alert: RxstreamDaemonDown
        expr: rxstream_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.daemon }} does not report"}
      - alert: RxstreamAlarm
        expr: rxstream_alarm == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.daemon }} has the alarm {{ $labels.alarm }}; see rxstream status"}
      - alert: RxstreamLosingSamples
        expr: rate(rxstream_samples_lost_total[30m]) > 0.01 * rate(rxstream_samples_received_total[30m])
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} loses over 1 % of its samples"}
      - alert: RxstreamNoLock
        expr: rxstream_gps_lock == 0 or rxstream_reference_lock == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} has lost GPS or its reference"}
      - alert: RxstreamTimeInHoldover
        expr: rxstream_timing_quality == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} has lost its PPS or GPS, and its time will unlock; see rxstream status"}
      - alert: RxstreamClockErrors
        expr: increase(rxstream_clock_errors_total[6h]) > 2
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.daemon }} keeps going wrong; check its PPS and 10 MHz"}
      - alert: RxstreamRadioReopened
        expr: increase(rxstream_radio_reopenings_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} has opened its radio again; check its link and the calibration"}
      - alert: RxstreamWarning
        expr: rxstream_warning{warning!="cell_limit"} == 1
        for: 1h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.daemon }} has the warning {{ $labels.warning }}; see rxstream status"}
      - alert: RxstreamLagging
        expr: rxstream_lag_seconds > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.daemon }} is {{ $value | humanizeDuration }} behind"}
      - alert: RxstreamHearsNothing
        expr: increase(rxstream_cells_total[30m]) == 0
        labels: {severity: warning}
        annotations: {summary: "No cell for half an hour; is the transmitter on?"}
      - alert: RxstreamNotCleaned
        expr: rate(rxstream_integrations_not_cleaned_total[30m]) > 0.1 * rate(rxstream_integrations_total[30m])
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Interference or self-clutter is left in over 10 % of the integrations; see rxstream status"}
      - alert: RxstreamCellsOverLimit
        expr: rxstream_warning{warning="cell_limit"} == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Cells are over the limit, and the weakest are not stored; see rxstream status"}
      - alert: RxstreamLastingInterferer
        expr: rxstream_interferers{kind!="dc_offset"} > 0
        for: 6h
        labels: {severity: info}
        annotations: {summary: "An interferer ({{ $labels.kind }}) has been removed for six hours; rxstream status has its bearing"}
      - alert: RxstreamDiskFilling
        expr: predict_linear(rxstream_disk_free_bytes[6h], 24 * 3600) < 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The disk will be full within a day"}
      - alert: RxstreamCalibrationOld
        expr: rxstream_calibration_age_seconds > 180 * 86400
        labels: {severity: info}
        annotations: {summary: "The feed corrections are over six months old"}
