# Prometheus alert rules for blkcached. List this file under `rule_files`.
groups:
  - name: blkcache
    rules:
      - alert: BlkcacheDataLost
        expr: blkcache_writeback_data_lost == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }}: a failed sync covered data that is no longer cached"
          description: Every flush now fails. Check the device and the filesystem on it, then restart.

      # Failures that come and go count too, if they fill half of the time.
      - alert: BlkcacheWriteBackFailing
        expr: avg_over_time(blkcache_writeback_failing[2m]) >= 0.5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }}: writes to the backing device fail"
          description: Dirty data is only in RAM, and is retried. Mend the device before you stop the daemon.

      # With max_age off, the limit is +Inf and this never fires.
      - alert: BlkcacheDirtyDataTooOld
        expr: blkcache_writeback_oldest_dirty_seconds > 2 * blkcache_writeback_max_age_seconds + 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: data has been dirty for {{ $value | humanizeDuration }}"
          description: The device stalls or cannot keep up, so a crash would lose more than max_age allows.

      - alert: BlkcacheFlashTierOff
        expr: blkcache_flash_tier_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: the flash tier kept failing and is off"
          description: No data is lost, but reads are slower. Replace the tier and restart the daemon.
