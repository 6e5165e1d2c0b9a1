package service

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"varco/shared/metrics"
)

// lastReconcile has no twin on CloudWatch, where the reconciler's own errors raise an alarm.
const lastReconcile metrics.Name = "LastReconcile"

// An exporter is the [metrics.Recorder] that Prometheus reads. It outlives reloads.
// It has every figure of CloudWatch's but [metrics.MessagesReturned], since there is no queue.
type exporter struct {
	registry *prometheus.Registry
	counters map[metrics.Name]*prometheus.CounterVec
	gauges   map[metrics.Name]*prometheus.GaugeVec
	targets  []string
}

func newExporter(version string) *exporter {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Namespace: "varco", Name: name, Help: help}, labels)
	}
	gauge := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return promauto.With(registry).NewGaugeVec(prometheus.GaugeOpts{Namespace: "varco", Name: name, Help: help}, labels)
	}
	gauge("build_info", "The version that is running.", "version").WithLabelValues(version).Set(1)
	e := &exporter{
		registry: registry,
		counters: map[metrics.Name]*prometheus.CounterVec{
			metrics.DispatcherRuns:  counter("dispatcher_runs_total", "Runs of the dispatcher that ended well. Each lasts a minute."),
			metrics.NotifierRuns:    counter("notifier_runs_total", "Searches for accounts whose date has come that ended well."),
			metrics.ChangesTaken:    counter("changes_taken_total", "Changes that the dispatcher has taken, counted at the end of each run."),
			metrics.AccountsDue:     counter("accounts_due_total", "Accounts that were queued because their date had come."),
			metrics.NoticesSent:     counter("notices_sent_total", "Notices that the mail server has taken."),
			metrics.AccountsWritten: counter("accounts_written_total", "Accounts that were created, changed or ended.", "target"),
		},
		gauges: map[metrics.Name]*prometheus.GaugeVec{
			metrics.Findings:            gauge("findings", "Things that stop capture or delivery. /healthz lists them."),
			metrics.UnresolvedChanges:   gauge("unresolved_changes", "Changes whose subject a trigger could not find."),
			metrics.StoppedNotices:      gauge("stopped_notices", "Notices that are held or have failed."),
			metrics.Backlog:             gauge("backlog", "Deliveries that are waiting, or to be tried again.", "target"),
			metrics.OldestChangeSeconds: gauge("oldest_change_seconds", "The age of the oldest of those, or of a change not yet taken.", "target"),
			metrics.Unreachable:         gauge("unreachable", "1 while the target is down and not paused.", "target"),
			metrics.FailedSubjects:      gauge("failed_subjects", "People whose record the target refuses.", "target"),
			metrics.HeldRemovals:        gauge("held_removals", "People whose removal or unannounced change the brake holds.", "target"),
			metrics.Drift:               gauge("drift", "People who needed a write in the last finished reconcile.", "target"),
			metrics.Orphans:             gauge("orphans", "Entries that matched nobody in the last finished reconcile.", "target"),
			lastReconcile:               gauge("last_reconcile_timestamp_seconds", "When a reconcile last finished.", "target"),
		},
	}
	// A counter that appeared only with its first event would hide that event from rate().
	e.Stack(metrics.Values{metrics.DispatcherRuns: 0, metrics.NotifierRuns: 0, metrics.ChangesTaken: 0, metrics.AccountsDue: 0, metrics.NoticesSent: 0, metrics.StoppedNotices: 0})
	return e
}

func (e *exporter) Stack(values metrics.Values) { e.record(values) }

func (e *exporter) Target(target string, values metrics.Values) { e.record(values, target) }

func (e *exporter) record(values metrics.Values, labels ...string) {
	for name, value := range values {
		if counter, ok := e.counters[name]; ok {
			counter.WithLabelValues(labels...).Add(float64(value))
		} else if gauge, ok := e.gauges[name]; ok {
			gauge.WithLabelValues(labels...).Set(float64(value))
		}
	}
}

// keep forgets every other target, whose last figures would otherwise ring an alert for ever.
func (e *exporter) keep(targets []string) {
	for _, old := range e.targets {
		if slices.Contains(targets, old) {
			continue
		}
		for _, counter := range e.counters {
			counter.DeletePartialMatch(prometheus.Labels{"target": old})
		}
		for _, gauge := range e.gauges {
			gauge.DeletePartialMatch(prometheus.Labels{"target": old})
		}
	}
	e.targets = targets
	for _, target := range targets {
		e.Target(target, metrics.Values{metrics.AccountsWritten: 0})
	}
}
