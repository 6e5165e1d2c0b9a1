package handler_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"varco/infra/examples"
	"varco/shared/handler"
	"varco/shared/metrics"
	"varco/shared/queue"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/secrets"
	"varco/shared/secrets/manager"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

const (
	target        = "students"
	firstPassword = "Primo-accesso-1" // of the functions' logins
)

// A stack is the four handlers on the sample university, with ministack's SQS
// and Secrets Manager. They log in to the database with only the grants that
// docs/deploying.md lists. The embedded site is the test's own way in.
type stack struct {
	*sitetest.Site
	name, role string
	sqs        *sqs.Client
	manager    *secretsmanager.Client
	queue      *string // URLs
	dead       *string
	mail       *sandbox.MailServer // nil if it sends none

	dispatcher handler.Dispatcher
	worker     handler.Worker
	notifier   handler.Notifier
	reconciler handler.Reconciler

	stdout transcript // logs and metrics
	calls  map[string]*wire
}

func newStack(t *testing.T) *stack {
	t.Helper()
	t.Parallel()
	return newStackWith(t, nil)
}

// newMailingStack welcomes each new account, through a server whose login is in Secrets Manager.
func newMailingStack(t *testing.T) *stack {
	t.Helper()
	t.Parallel()
	return newStackWith(t, sandboxtest.MailServer(t, false))
}

func newStackWith(t *testing.T, mail *sandbox.MailServer) *stack {
	t.Helper()
	example, err := examples.Load("university")
	must(t, err)
	settings, err := example.File("varco.yaml")
	must(t, err)
	if mail != nil {
		settings = fmt.Appendf(settings, `    notices: [{when: created, to: "@USER_ID@@home.example", subject: Welcome, body: "@USER_ID@"}]
mail: {url: %q, ca: %q, from: accounts@unidemo.example, login: env:VARCO_MAIL_LOGIN}
`, mail.URL, mail.CAFile)
	}
	database := sandboxtest.Database(t)
	must(t, example.Install(t.Context(), database, 0, 1))
	directory := sandboxtest.OpenLDAP(t, sandbox.OpenLDAPOptions{PPolicy: true, Access: `access to * by dn.regex="^cn=varco," manage by * break`})

	id := strings.ToLower(rand.Text()[:8])
	s := &stack{name: "test-" + id, role: "varco_" + id, mail: mail, calls: map[string]*wire{}}
	s.Site = sitetest.New(t, sitetest.Options{Settings: string(settings), Database: database, Directory: directory, Containers: example.Containers})
	s.Add("cn=varco", map[string][]string{"objectClass": {"person"}, "sn": {"varco"}, "userPassword": {firstPassword}})
	s.Exec(documentedGrants(t, s.role))
	s.Exec("ALTER ROLE " + s.role + " PASSWORD '" + firstPassword + "'")

	sdk := s.sdk(http.DefaultClient)
	s.sqs, s.manager = sqs.NewFromConfig(sdk), secretsmanager.NewFromConfig(sdk)
	s.queue, s.dead = s.createQueue(queue.Name(s.name, target)), s.createQueue(queue.DeadName(s.name, target))
	for name, value := range map[string]string{"database": s.rdsSecret(firstPassword), "key": s.Getenv("VARCO_SECRET_KEY"), "target": ldapSecret(firstPassword)} {
		s.putSecret(name, value)
	}
	if mail != nil {
		s.putSecret("mail", mail.Login)
	}

	s.dispatcher = handler.Dispatcher{Environment: s.environment("Dispatcher")}
	s.notifier = handler.Notifier{Environment: s.environment("Notifier")}
	s.reconciler = handler.Reconciler{Environment: s.environment("Reconciler")}
	s.worker.Environment = s.environment("Worker")
	s.worker.Target = s.worker.Site.Targets[0]
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the functions' output:\n%s", &s.stdout)
		}
	})
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func documentedGrants(t *testing.T, role string) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/deploying.md")
	must(t, err)
	grants := regexp.MustCompile("(?s)```sql\n(CREATE ROLE varco .*?)```.*?```sql\n(GRANT .*?)```").FindStringSubmatch(string(page))
	if grants == nil {
		t.Fatal("docs/deploying.md lacks its two blocks of grants")
	}
	return strings.NewReplacer("ROLE varco", "ROLE "+role, "TO varco", "TO "+role).Replace(grants[1] + grants[2])
}

func (s *stack) sdk(client aws.HTTPClient) aws.Config {
	settings := sandbox.AWSConfig(sandboxtest.AWS(s.T).Endpoint)
	settings.HTTPClient = client
	return settings
}

func (s *stack) createQueue(name string) *string {
	// With the default of 30 s, a slow machine would see again what a test is still holding.
	attributes := map[string]string{"FifoQueue": "true", "VisibilityTimeout": "360"}
	created, err := s.sqs.CreateQueue(s.T.Context(), &sqs.CreateQueueInput{QueueName: &name, Attributes: attributes})
	s.Must(err)
	return created.QueueUrl
}

func (s *stack) rdsSecret(password string) string {
	u, err := url.Parse(s.Getenv("DATABASE_URL"))
	s.Must(err)
	secret, err := json.Marshal(map[string]any{"host": u.Hostname(), "port": json.Number(u.Port()), "dbname": u.Path[1:], "username": s.role, "password": password})
	s.Must(err)
	return string(secret)
}

func ldapSecret(password string) string { return `{"password": "` + password + `"}` }

func (s *stack) putSecret(name, value string) {
	_, err := sandbox.StoreSecret(s.T.Context(), s.manager, s.name+"/"+name, value)
	s.Must(err)
}

// environment is what one function builds at its cold start.
func (s *stack) environment(function string) handler.Environment {
	variables := map[string]string{
		"DATABASE_URL":     "secretsmanager:" + s.name + "/database",
		"VARCO_SECRET_KEY": "secretsmanager:" + s.name + "/key",
		"VARCO_MAIL_LOGIN": "secretsmanager:" + s.name + "/mail",
		"LDAP_ADMIN_PWD":   "secretsmanager:" + s.name + "/target#password",
		"LDAP_ADMIN":       s.DN("cn=varco"),
		"LDAP_URL":         s.Proxy.URL,
		"LDAP_BASE_DN":     s.BaseDN,
	}
	getenv := func(name string) string { return variables[name] }
	s.calls[function] = &wire{}
	sdk := s.sdk(s.calls[function])
	settings, err := site.Load(s.ConfigPath, getenv)
	s.Must(err)
	opened, err := site.Open(settings, site.Options{
		Secrets: secrets.Resolver{Store: manager.WithClient(secretsmanager.NewFromConfig(sdk)), Getenv: getenv},
		Now:     s.Clock,
		Log:     slog.New(slog.NewJSONHandler(&s.stdout, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	s.Must(err)
	s.T.Cleanup(opened.Close)
	return handler.Environment{Site: opened, Queues: queue.New(sqs.NewFromConfig(sdk), s.name), Metrics: metrics.New(&s.stdout, s.name)}
}

// A transcript is text that several goroutines write.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// A wire notes each call to AWS, as a line with its operation and its request.
type wire struct{ transcript }

func (w *wire) Do(request *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		return nil, err
	}
	_, _ = w.Write([]byte(request.Header.Get("X-Amz-Target") + " " + string(body) + "\n"))
	request.Body = io.NopCloser(bytes.NewReader(body))
	return http.DefaultClient.Do(request)
}

// register inserts invented people, whose subjects are their numbers and whose logins are u1, u2 and so on.
func (s *stack) register(first, last int) {
	s.T.Helper()
	s.Exec(`WITH person AS (
			INSERT INTO p01_anaper (pers_id, nome, cognome) SELECT n, 'Ada', 'Orsatti' FROM generate_series($1::int, $2::int) n RETURNING pers_id)
		INSERT INTO p18_user (pers_id, user_id, password) SELECT pers_id, 'u' || pers_id, $3 FROM person`, first, last, examples.SamplePassword)
}

// dispatch is one run of the dispatcher. Its last steps have only seconds, which a
// starved machine can miss; as on its schedule, another run then does their work.
func (s *stack) dispatch() {
	s.T.Helper()
	_, err := s.dispatcher.Handle(s.T.Context())
	if errors.Is(err, context.DeadlineExceeded) {
		s.T.Logf("dispatching again after: %v", err)
		_, err = s.dispatcher.Handle(s.T.Context())
	}
	s.Must(err)
}

// receive takes one batch from a queue, as Lambda's poller does.
func (s *stack) receive(url *string) (batch []events.SQSMessage) {
	s.T.Helper()
	reply, err := s.sqs.ReceiveMessage(s.T.Context(), &sqs.ReceiveMessageInput{
		QueueUrl: url, MaxNumberOfMessages: 10, MessageSystemAttributeNames: []types.MessageSystemAttributeName{"All"},
		ReceiveRequestAttemptId: aws.String(rand.Text()),
	})
	s.Must(err)
	for _, m := range reply.Messages {
		batch = append(batch, events.SQSMessage{MessageId: *m.MessageId, ReceiptHandle: *m.ReceiptHandle, Body: *m.Body, Attributes: m.Attributes})
	}
	return batch
}

func (s *stack) delete(url *string, m events.SQSMessage) {
	s.T.Helper()
	_, err := s.sqs.DeleteMessage(s.T.Context(), &sqs.DeleteMessageInput{QueueUrl: url, ReceiptHandle: &m.ReceiptHandle})
	if _, gone := errors.AsType[*types.ReceiptHandleIsInvalid](err); !gone { // gone, if the SDK repeated the call
		s.Must(err)
	}
}

func (s *stack) send(url *string, body string) {
	s.T.Helper()
	id := rand.Text()
	_, err := s.sqs.SendMessage(s.T.Context(), &sqs.SendMessageInput{QueueUrl: url, MessageBody: &body, MessageGroupId: &id, MessageDeduplicationId: &id})
	s.Must(err)
}

// move imitates a redrive, in either direction: each message is sent on under a new id.
func (s *stack) move(from, to *string) {
	s.T.Helper()
	for batch := s.receive(from); len(batch) > 0; batch = s.receive(from) {
		for _, m := range batch {
			s.send(to, m.Body)
			s.delete(from, m)
		}
	}
}

// handle gives the worker a batch, and returns the ids of the messages that it hands back.
func (s *stack) handle(ctx context.Context, batch ...events.SQSMessage) (returned []string) {
	s.T.Helper()
	response, err := s.worker.Handle(ctx, events.SQSEvent{Records: batch})
	s.Must(err)
	if response.BatchItemFailures == nil {
		s.T.Error("the list of failures is nil, which fails a whole batch on some servers")
	}
	for _, failure := range response.BatchItemFailures {
		returned = append(returned, failure.ItemIdentifier)
	}
	return returned
}

// drain has the worker empty the queue, and fails the test if it hands anything back.
func (s *stack) drain() {
	s.T.Helper()
	for batch := s.receive(s.queue); len(batch) > 0; batch = s.receive(s.queue) {
		if returned := s.handle(s.T.Context(), batch...); len(returned) > 0 {
			s.T.Fatalf("the worker handed back %v; its log:\n%s", returned, &s.stdout)
		}
		for _, m := range batch {
			s.delete(s.queue, m)
		}
	}
}

// flow is one run of the dispatcher, and the work that follows from it.
func (s *stack) flow() {
	s.T.Helper()
	s.dispatch()
	s.drain()
}

// hurry makes every back-off and probe due.
func (s *stack) hurry() { s.Must(s.Ledger.Reclaim(s.T.Context(), target)) }

func (s *stack) deadCount() int {
	s.T.Helper()
	count, err := queue.New(s.sqs, s.name).DeadCount(s.T.Context(), target)
	s.Must(err)
	return count
}

func (s *stack) deadLetters() (all []queue.Dead) {
	s.T.Helper()
	_, err := queue.New(s.sqs, s.name).Browse(s.T.Context(), target, func(batch []queue.Dead) ([]queue.Dead, error) {
		all = append(all, batch...)
		return nil, nil
	})
	s.Must(err)
	return all
}

func (s *stack) expectLogin(login, password string) {
	s.T.Helper()
	if !s.CanLogIn("(uid="+login+")", password) {
		s.T.Errorf("%s cannot log in with %s", login, password)
	}
}

// expectMetric checks the latest value of a metric.
func (s *stack) expectMetric(name metrics.Name, want int) {
	s.T.Helper()
	var latest any
	for line := range strings.Lines(s.stdout.String()) {
		var members map[string]any
		s.Must(json.Unmarshal([]byte(line), &members))
		if value, ok := members[string(name)]; ok {
			latest = value
		}
	}
	if latest != float64(want) {
		s.T.Errorf("the metric %s is %v, want %d", name, latest, want)
	}
}

// record returns a message for subject, as SQS hands it to a worker.
func record(id, subject string) events.SQSMessage {
	body := queue.Message{Version: queue.Version, Target: target, Subject: subject}.Body()
	return events.SQSMessage{MessageId: id, Body: body, Attributes: map[string]string{"MessageGroupId": subject}}
}
