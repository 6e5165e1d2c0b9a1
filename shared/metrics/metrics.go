// Package metrics writes CloudWatch's embedded metric format: log lines that
// become metrics, at the cost of no call and no permission.
package metrics

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Namespace holds all of Varco's metrics.
const Namespace = "Varco"

// A Name names a metric. One that ends in Seconds is in seconds; the others are counts.
type Name string

// The metrics of a stack as a whole.
const (
	DispatcherRuns    Name = "DispatcherRuns" // a heartbeat
	NotifierRuns      Name = "NotifierRuns"   // a heartbeat
	ChangesTaken      Name = "ChangesTaken"
	UnresolvedChanges Name = "UnresolvedChanges"
	Findings          Name = "Findings"
	AccountsDue       Name = "AccountsDue"
	NoticesSent       Name = "NoticesSent"
	StoppedNotices    Name = "StoppedNotices" // held or failed
)

// The metrics of a target.
const (
	Backlog             Name = "Backlog"
	OldestChangeSeconds Name = "OldestChangeSeconds"
	Unreachable         Name = "Unreachable" // 1 or 0
	FailedSubjects      Name = "FailedSubjects"
	HeldRemovals        Name = "HeldRemovals"
	AccountsWritten     Name = "AccountsWritten"
	MessagesReturned    Name = "MessagesReturned" // to the queue, because their outcome could not be recorded
	Drift               Name = "Drift"
	Orphans             Name = "Orphans"
)

// Values are measurements taken together.
type Values map[Name]int

// A Recorder takes measurements, from several goroutines.
type Recorder interface {
	Stack(Values)
	Target(target string, values Values)
}

// A Writer writes one stack's metrics. It is safe for concurrent use, and a nil one writes nothing.
type Writer struct {
	stack string
	mu    sync.Mutex
	out   io.Writer
}

// New returns a writer to out, which on Lambda is the standard output.
func New(out io.Writer, stack string) *Writer { return &Writer{stack: stack, out: out} }

// Stack records values of the stack as a whole.
func (w *Writer) Stack(values Values) { w.write(map[string]any{}, values) }

// Target records values of one target.
func (w *Writer) Target(target string, values Values) {
	w.write(map[string]any{"Target": target}, values)
}

// write completes line, which so far holds dimensions alone.
func (w *Writer) write(line map[string]any, values Values) {
	if w == nil {
		return
	}
	line["Stack"] = w.stack
	dimensions := slices.Sorted(maps.Keys(line))
	var definitions []map[string]any
	for _, name := range slices.Sorted(maps.Keys(values)) {
		unit := "Count"
		if strings.HasSuffix(string(name), "Seconds") {
			unit = "Seconds"
		}
		definitions = append(definitions, map[string]any{"Name": name, "Unit": unit})
		line[string(name)] = values[name]
	}
	line["_aws"] = map[string]any{
		"Timestamp":         time.Now().UnixMilli(),
		"CloudWatchMetrics": []map[string]any{{"Namespace": Namespace, "Dimensions": [][]string{dimensions}, "Metrics": definitions}},
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	_ = json.NewEncoder(w.out).Encode(line) // a log that cannot be written has nowhere to say so
}
