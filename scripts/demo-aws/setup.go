package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"varco/infra/examples"
	"varco/shared/sandbox"
)

const (
	stackName = "varco-demo"
	people    = 20
)

// A demo is the servers, and the folder that holds the settings and the build.
type demo struct {
	folder    string
	database  string
	directory *sandbox.Directory
	aws       *sandbox.AWS
	servers   []io.Closer
	deployed  time.Time

	databaseSecret, ldapSecret, keySecret string // ARNs
}

func (d *demo) close() {
	for _, server := range slices.Backward(d.servers) {
		if err := server.Close(); err != nil {
			fmt.Fprintln(os.Stderr, "demo-aws:", err)
		}
	}
	_ = os.RemoveAll(d.folder) // it is under the system's temporary folder
}

func (d *demo) path(name string) string { return filepath.Join(d.folder, name) }

func (d *demo) sdk() aws.Config { return sandbox.AWSConfig(d.aws.Endpoint) }

func (d *demo) startServers(ctx context.Context) (err error) {
	if d.folder, err = os.MkdirTemp("", "varco-demo-aws-"); err != nil {
		return err
	}
	postgres, err := sandbox.StartPostgres(ctx, sandbox.PostgresOptions{})
	if err != nil {
		return err
	}
	d.servers, d.database = append(d.servers, postgres), postgres.URL("postgres")
	if d.directory, err = sandbox.StartOpenLDAP(ctx, sandbox.OpenLDAPOptions{PPolicy: true}); err != nil {
		return err
	}
	d.servers = append(d.servers, d.directory)
	if d.aws, err = sandbox.StartAWS(ctx); err != nil {
		return err
	}
	d.servers = append(d.servers, d.aws)
	return d.storeSecrets(ctx)
}

func (d *demo) storeSecrets(ctx context.Context) error {
	u, err := url.Parse(d.database)
	if err != nil {
		return err
	}
	password, _ := u.User.Password()
	rds := map[string]string{"host": u.Hostname(), "port": u.Port(), "username": u.User.Username(), "password": password, "dbname": "postgres"}
	client := secretsmanager.NewFromConfig(d.sdk())
	store := func(arn *string, name string, members map[string]string) (err error) {
		value, _ := json.Marshal(members)
		*arn, err = sandbox.StoreSecret(ctx, client, name, string(value))
		return err
	}
	return errors.Join(
		store(&d.databaseSecret, "varco/database", rds),
		store(&d.ldapSecret, "varco/students", map[string]string{"password": d.directory.AdminPassword}),
		store(&d.keySecret, "varco/key", map[string]string{"key": "a key for this demo and for nothing else"}))
}

// prepare does what docs/deploying.md has an engineer do before the first deployment.
func (d *demo) prepare(ctx context.Context) error {
	example, err := examples.Load("university")
	if err != nil {
		return err
	}
	settings, errSettings := example.File("varco.yaml")
	ca, errCA := os.ReadFile(d.directory.CAFile)
	filled := strings.NewReplacer(
		"env:LDAP_URL", d.directory.URL, "env:LDAP_BASE_DN", d.directory.BaseDN,
		"env:LDAP_ADMIN_PWD", "secretsmanager:varco/students#password", "env:LDAP_ADMIN", d.directory.AdminDN,
	).Replace(string(settings))
	if err := errors.Join(errSettings, errCA,
		os.WriteFile(d.path("varco.yaml"), []byte(filled), 0o600), os.WriteFile(d.path("ca.pem"), ca, 0o600),
		example.Install(ctx, d.database, people, 1), d.directory.AddContainers(example.Containers...),
	); err != nil {
		return err
	}
	for _, args := range [][]string{{"migrate"}, {"check", "--template", "template.yaml"}, {"resync", "--all"}, {"run", "--until-idle"}} {
		if err := d.show(ctx, "bin/varco", args...); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) build(ctx context.Context) error {
	_, err := d.output(ctx, "sam", "build", "--build-dir", d.path("build"))
	return err
}

func (d *demo) deploy(ctx context.Context) error {
	d.deployed = time.Now()
	// AWS would expand the nested template itself. For ministack it is done beforehand.
	nested := d.path("build/Students/template.yaml")
	for _, line := range [][]string{
		{"sam", "package", "--template-file", nested, "--output-template-file", nested, "--resolve-s3"},
		{"sam-python", "scripts/demo-aws/expand.py", nested},
		{
			"sam", "deploy", "--template-file", d.path("build/template.yaml"), "--config-file", d.top("samconfig.toml"),
			"--stack-name", stackName, "--no-confirm-changeset", "--parameter-overrides",
			"SubnetIds=subnet-00000001,subnet-00000002", "SecurityGroupIds=sg-00000001", "DispatcherWindowSeconds=5",
			`NotifierSchedule="rate(1 minute)"`, `ReconcileSchedule="rate(1 minute)"`,
			"DatabaseSecretArn=" + d.databaseSecret, "StudentsSecretArns=" + d.ldapSecret, "SecretKeyArn=" + d.keySecret,
		},
	} {
		if _, err := d.output(ctx, line[0], line[1:]...); err != nil {
			return err
		}
	}
	return nil
}

// top returns the full path of a file of the checkout.
func (d *demo) top(name string) string {
	full, _ := filepath.Abs(name) // without a working directory, nothing would have run so far
	return full
}

// command returns a program whose only AWS is the private one.
func (d *demo) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	if strings.HasPrefix(program, "sam") {
		program = filepath.Join(sandbox.ToolFolder(), program)
	}
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 5 * time.Second
	cmd.Env = slices.Concat(
		slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "AWS_") }),
		d.aws.Env(),
		[]string{
			"VARCO_CONFIG=" + d.path("varco.yaml"),
			"DATABASE_URL=secretsmanager:" + d.databaseSecret, "VARCO_SECRET_KEY=secretsmanager:" + d.keySecret,
			"LAMBDA_PLATFORM=",
			"SAM_CLI_POLL_DELAY=0.5",
		})
	return cmd
}

// output runs a program and returns what it printed, which is also in its error.
func (d *demo) output(ctx context.Context, program string, args ...string) (string, error) {
	text, err := d.command(ctx, program, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", program, args[0], err, text)
	}
	return string(text), err
}

// show runs a program and prints what it printed.
func (d *demo) show(ctx context.Context, program string, args ...string) error {
	text, err := d.output(ctx, program, args...)
	if err == nil {
		transcribe(text, program, args...)
	}
	return err
}

func transcribe(output, program string, args ...string) {
	fmt.Println("  $", program, strings.Join(args, " "))
	for line := range strings.Lines(output) {
		fmt.Print("    ", line)
	}
}
