package handler_test

import (
	"encoding/json"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"varco/shared/handler"
	"varco/shared/internal/awsclient"
	"varco/shared/metrics"
	"varco/shared/queue"
	packing "varco/shared/stack"
)

// A resource has those parts of a template's resource that the code depends on.
// An intrinsic function reads as its argument.
type resource struct {
	Type       string `yaml:"Type"`
	Properties struct {
		Timeout               int                             `yaml:"Timeout"`
		Environment           environment                     `yaml:"Environment"`
		Policies              []policy                        `yaml:"Policies"`
		Events                map[string]map[string]yaml.Node `yaml:"Events"`
		PolicyDocument        policy                          `yaml:"PolicyDocument"`
		Roles                 any                             `yaml:"Roles"`
		QueueName             string                          `yaml:"QueueName"`
		VisibilityTimeout     int                             `yaml:"VisibilityTimeout"`
		FunctionResponseTypes []string                        `yaml:"FunctionResponseTypes"`
		AlarmDescription      string                          `yaml:"AlarmDescription"`
		Namespace             string                          `yaml:"Namespace"`
		MetricName            string                          `yaml:"MetricName"`
		Dimensions            []map[string]string             `yaml:"Dimensions"`
		Period                int                             `yaml:"Period"`
		EvaluationPeriods     int                             `yaml:"EvaluationPeriods"`
		FunctionName          string                          `yaml:"FunctionName"`
		Name                  any                             `yaml:"Name"`
		PermissionsBoundary   []string                        `yaml:"PermissionsBoundary"`
		PrivateDNSEnabled     any                             `yaml:"PrivateDnsEnabled"`
		RecordSets            []map[string]any                `yaml:"RecordSets"`
		DashboardBody         string                          `yaml:"DashboardBody"`
	} `yaml:"Properties"`
}

type environment struct {
	Variables map[string]any `yaml:"Variables"`
}

type policy struct {
	Statement []statement `yaml:"Statement"`
}

type statement struct {
	Action    any                       `yaml:"Action"`
	Resource  any                       `yaml:"Resource"`
	Condition map[string]map[string]any `yaml:"Condition"`
}

// UnmarshalYAML reads a statement under !If as it is when the condition holds.
func (s *statement) UnmarshalYAML(node *yaml.Node) error {
	if node.Tag == "!If" {
		node = node.Content[1]
	}
	type plain statement
	return node.Decode((*plain)(s))
}

// onlyFor returns the function that the statement is kept for, if its role has several.
func (s statement) onlyFor() any { return s.Condition["ArnEquals"]["lambda:SourceFunctionArn"] }

// templates returns the resources of both templates, and the root's global variables.
func templates(t *testing.T) (resources map[string]resource, global environment) {
	t.Helper()
	resources = map[string]resource{}
	for _, path := range []string{"../../infra/target.yaml", "../../template.yaml"} {
		text, err := os.ReadFile(path)
		must(t, err)
		var template struct {
			Globals map[string]struct {
				Environment environment `yaml:"Environment"`
			} `yaml:"Globals"`
			Resources map[string]resource `yaml:"Resources"`
		}
		must(t, yaml.Unmarshal(text, &template))
		maps.Copy(resources, template.Resources)
		global = template.Globals["Function"].Environment
	}
	return resources, global
}

// words returns the texts in a YAML value.
func words(value any) (found []string) {
	switch value := value.(type) {
	case string:
		return []string{value}
	case []any:
		for _, item := range value {
			found = append(found, words(item)...)
		}
	}
	return found
}

// exercise makes every function make every call, and write every metric, that it can.
func (s *stack) exercise() {
	s.send(s.queue, "hello")
	s.refuse()
	s.Exec(`UPDATE p01_anaper SET email_ate = NULL`)
	s.flow()
	s.dispatch()
	s.Exec(`ALTER TABLE varco.delivery ADD CHECK (subject <> '77')`)
	s.register(77, 77)
	s.handle(s.T.Context(), record("A", "77"))
	s.invoke(s.T.Context(), s.notifier.Handle, "notifier.json")
	s.invoke(s.T.Context(), s.reconciler.Handle, "reconciler-nightly.json")
}

// kindOf says which queue or secret a request, or a policy's resource, is about.
func kindOf(text string) string {
	for kind, pattern := range map[string]string{
		"queue":           `_queue_|^Queue\.Arn$`,
		"dead letters":    `_dead_|^DeadLetters\.Arn$`,
		"database secret": `/database"|^DatabaseSecretArn$`,
		"secret key":      `/key"|^SecretKey(Arn)?$`,
		"target's secret": `/target"|^SecretArns$`,
		"console's key":   `^Console(Second)?KeyArn$`,
		"mail login":      `/mail"|^MailLoginArn$`,
		"":                `^(,|GeneratesSecretKey|HasPasswordKey|HasSecondConsoleKey|HasMailLogin|PasswordKeyArn|KmsKeyArn|AWS::NoValue)$`, // the sample has neither key
	} {
		if regexp.MustCompile(pattern).MatchString(text) {
			return kind
		}
	}
	return text
}

func granted(resources map[string]resource, function string) map[string]bool {
	policies := resources[function].Properties.Policies
	for _, r := range resources {
		if slices.Contains(words(r.Properties.Roles), function+"Role") {
			policies = append(policies, r.Properties.PolicyDocument)
		}
	}
	grants := map[string]bool{}
	for _, p := range policies {
		for _, statement := range p.Statement {
			if only := statement.onlyFor(); only != nil && only != function+".Arn" {
				continue
			}
			for _, action := range words(statement.Action) {
				for _, on := range words(statement.Resource) {
					if kind := kindOf(on); kind != "" {
						grants[action+" on "+kind] = true
					}
				}
			}
		}
	}
	return grants
}

func TestRolesAllowTheCallsMadeAndNoOthers(t *testing.T) {
	s := newMailingStack(t)
	s.exercise()
	resources, _ := templates(t)
	for function, calls := range s.calls {
		made := map[string]bool{}
		if function == "Worker" { // Lambda's poller acts under the worker's role
			made = map[string]bool{"sqs:ReceiveMessage on queue": true, "sqs:DeleteMessage on queue": true, "sqs:GetQueueAttributes on queue": true}
		}
		if function == "Notifier" { // this stack mails by SMTP; the package notice tries the other way
			made = map[string]bool{"ses:SendEmail on SesIdentityArn": true, "ses:SendRawEmail on SesIdentityArn": true}
		}
		for line := range strings.Lines(calls.String()) {
			operation, request, _ := strings.Cut(line, " ")
			made[strings.NewReplacer("AmazonSQS.", "sqs:", ".", ":", "Batch", "").Replace(operation)+" on "+kindOf(request)] = true
		}
		if diff := cmp.Diff(made, granted(resources, function)); diff != "" {
			t.Errorf("%s (-called +allowed):\n%s", function, diff)
		}
	}
}

// written returns each metric in the output, as its name and its dimensions.
func written(t *testing.T, output string) map[string]bool {
	t.Helper()
	found := map[string]bool{}
	for line := range strings.Lines(output) {
		var entry struct {
			AWS struct {
				CloudWatchMetrics []struct {
					Namespace  string
					Dimensions [][]string
					Metrics    []struct{ Name string }
				}
			} `json:"_aws"`
		}
		must(t, json.Unmarshal([]byte(line), &entry))
		for _, directive := range entry.AWS.CloudWatchMetrics {
			for _, metric := range directive.Metrics {
				found[directive.Namespace+" "+metric.Name+" by "+strings.Join(directive.Dimensions[0], ",")] = true
			}
		}
	}
	return found
}

func TestAlarmsAndDashboardUseTheMetricsThatAreWritten(t *testing.T) {
	s := newMailingStack(t)
	s.exercise()
	resources, _ := templates(t)
	used := map[string]bool{}
	for _, r := range resources {
		if p := r.Properties; p.Namespace == metrics.Namespace {
			var dimensions []string
			for _, dimension := range p.Dimensions {
				dimensions = append(dimensions, dimension["Name"])
			}
			used[p.Namespace+" "+p.MetricName+" by "+strings.Join(dimensions, ",")] = true
		}
	}
	dashboard := resources["Dashboard"].Properties.DashboardBody
	if !json.Valid([]byte(dashboard)) {
		t.Error("the dashboard is not JSON")
	}
	for _, m := range regexp.MustCompile(`\{(\w+),([\w,]+)\} .*?MetricName=\\"(\w+)`).FindAllStringSubmatch(dashboard, -1) {
		used[m[1]+" "+m[3]+" by "+m[2]] = true
	}
	for _, m := range regexp.MustCompile(`\["(\w+)", "(\w+)", "(\w+)"`).FindAllStringSubmatch(dashboard, -1) {
		used[m[1]+" "+m[2]+" by "+m[3]] = true
	}
	if diff := cmp.Diff(written(t, s.stdout.String()), used); diff != "" {
		t.Errorf("(-written +used):\n%s", diff)
	}
}

func TestEachAlarmNamesASectionOfTheRunbook(t *testing.T) {
	t.Parallel()
	runbook, err := os.ReadFile("../../docs/runbook.md")
	must(t, err)
	resources, _ := templates(t)
	for name, r := range resources {
		_, anchor, _ := strings.Cut(r.Properties.AlarmDescription, "docs/runbook.md#")
		heading := "\n## " + strings.ReplaceAll(anchor, "-", " ") + "\n"
		if r.Type == "AWS::CloudWatch::Alarm" && !strings.Contains(strings.ToLower(string(runbook)), heading) {
			t.Errorf("%s names the section %q, which the runbook lacks", name, anchor)
		}
	}
}

// Lambda dates an error at the start of its invocation, and reports it a minute or so after the end.
func TestErrorAlarmsLookBackFurtherThanTheirFunctionsRun(t *testing.T) {
	t.Parallel()
	resources, _ := templates(t)
	for name, r := range resources {
		if p := r.Properties; p.MetricName == "Errors" {
			if timeout := resources[p.Dimensions[0]["Value"]].Properties.Timeout; p.Period*p.EvaluationPeriods < timeout+180 {
				t.Errorf("%s would miss an error at the end of a run of %d s", name, timeout)
			}
		}
	}
}

func TestFunctionsAreGivenTheVariablesThatTheyRead(t *testing.T) {
	t.Parallel()
	resources, global := templates(t)
	database, root := packing.Variables()[:2], []string{handler.StackVariable, handler.PausedVariable, awsclient.EndpointsVariable}
	for function, want := range map[string][]string{
		"Dispatcher": slices.Concat(database, root, []string{handler.WindowVariable, handler.WorkersVariable}),
		"Notifier":   slices.Concat(database, root, []string{packing.MailVariable}),
		"Reconciler": slices.Concat(packing.Variables(), root),
		"Command":    slices.Concat(packing.Variables(), packing.ConsoleVariables(), root, []string{handler.StintVariable, handler.OwnerVariable, handler.ConsoleVariable, packing.MailVariable}),
		"Console":    slices.Concat(packing.Variables(), packing.ConsoleVariables(), root),
		"Worker":     append(packing.Variables(), handler.StackVariable, handler.TargetVariable, awsclient.EndpointsVariable),
	} {
		got := slices.Collect(maps.Keys(resources[function].Properties.Environment.Variables))
		if function != "Worker" { // a nested stack inherits no globals
			got = slices.AppendSeq(got, maps.Keys(global.Variables))
		}
		if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
			t.Errorf("%s (-read +given):\n%s", function, diff)
		}
	}
}

func TestQueuesAndSchedulesAreAsTheCodeExpects(t *testing.T) {
	t.Parallel()
	resources, _ := templates(t)
	for id, want := range map[string]string{"Queue": queue.Name("${Stack}", "${Target}"), "DeadLetters": queue.DeadName("${Stack}", "${Target}")} {
		if got := resources[id].Properties.QueueName; got != want {
			t.Errorf("%s is named %s, and the code looks for %s", id, got, want)
		}
	}
	if !slices.Contains(resources["Poller"].Properties.FunctionResponseTypes, "ReportBatchItemFailures") {
		t.Error("Lambda would delete the messages that the worker hands back")
	}
	timeout := resources["Worker"].Properties.Timeout
	if resources["Queue"].Properties.VisibilityTimeout < 6*timeout || time.Duration(timeout)*time.Second < 3*handler.WorkerMargin {
		t.Errorf("the worker's timeout of %d s does not fit its margin or its queue", timeout)
	}
	for event, sample := range map[string]string{"Nightly": "reconciler-nightly.json", "Resume": "reconciler-resume.json"} {
		var properties map[string]any
		node := resources["Reconciler"].Properties.Events[event]["Properties"]
		must(t, node.Decode(&properties))
		want, err := os.ReadFile("../../events/" + sample)
		must(t, err)
		if properties["Input"] != strings.TrimSpace(string(want)) {
			t.Errorf("the schedule %s sends %v, and the tests use %s", event, properties["Input"], want)
		}
	}
}

func TestBenchmarkedDefaultsAreTheTemplates(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile("../../template.yaml")
	must(t, err)
	var template struct {
		Parameters map[string]struct {
			Default any `yaml:"Default"`
		} `yaml:"Parameters"`
	}
	must(t, yaml.Unmarshal(text, &template))
	for name, want := range map[string]int{"DispatcherWindowSeconds": int(handler.DefaultWindow.Seconds()), "WorkerConcurrency": handler.DefaultWorkers} {
		if got := template.Parameters[name].Default; got != want {
			t.Errorf("%s is %v in the template, and %d in the code", name, got, want)
		}
	}
}
