# Alert rules for `varco run --listen`, to match the SAM stack's alarms. They take the scrape job to be called varco.
groups:
  - name: varco
    rules:
      - alert: VarcoDown
        expr: up{job="varco"} == 0 or absent(up{job="varco"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Varco is not running, so no change is moving.
          runbook: docs/runbook.md#silent-dispatcher

      - alert: VarcoFindings
        expr: varco_findings > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Something has stopped capture or delivery, and /healthz says what.
          runbook: docs/runbook.md#findings

      - alert: VarcoSilentDispatcher
        expr: increase(varco_dispatcher_runs_total[10m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The dispatcher has not finished a run for ten minutes.
          runbook: docs/runbook.md#silent-dispatcher

      - alert: VarcoSilentNotifier
        expr: increase(varco_notifier_runs_total[2h]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The notifier has not run for two hours, so no grace period is ending.
          runbook: docs/runbook.md#silent-notifier

      - alert: VarcoUnresolvedChanges
        expr: varco_unresolved_changes > 0
        labels: {severity: warning}
        annotations:
          summary: A trigger could not tell whom a change concerns.
          runbook: docs/runbook.md#unresolved-changes

      - alert: VarcoTargetUnreachable
        expr: varco_unreachable > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The target {{ $labels.target }} cannot be reached.
          runbook: docs/runbook.md#target-unreachable

      - alert: VarcoOldestChange
        expr: varco_oldest_change_seconds > 1200
        labels: {severity: warning}
        annotations:
          summary: A change has waited over twenty minutes for the target {{ $labels.target }}.
          runbook: docs/runbook.md#oldest-unfinished-change

      - alert: VarcoFailedSubjects
        expr: varco_failed_subjects > 0
        labels: {severity: warning}
        annotations:
          summary: The target {{ $labels.target }} refuses {{ $value }} records.
          runbook: docs/runbook.md#dead-letters

      - alert: VarcoHeldRemovals
        expr: varco_held_removals > 0
        labels: {severity: critical}
        annotations:
          summary: The brake holds the writes to {{ $value }} accounts on the target {{ $labels.target }}.
          runbook: docs/runbook.md#held-removals

      - alert: VarcoStoppedNotices
        expr: varco_stopped_notices > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} notices are held or have failed."
          runbook: docs/runbook.md#stopped-notices

      # Leave this one out with reconcile_at: off. With reconcile_every, a missed turn is a finding.
      - alert: VarcoNoReconcile
        expr: time() - varco_last_reconcile_timestamp_seconds > 26 * 3600
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The target {{ $labels.target }} was not reconciled last night, so drift goes unrepaired.
          runbook: docs/runbook.md#reconcile-failed
