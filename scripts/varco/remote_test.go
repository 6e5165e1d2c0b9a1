package main

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/lambda"
	"github.com/aws/aws-sdk-go-v2/service/lambda/types"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"
	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"varco/shared/handler"
	"varco/shared/remote"
	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

// The function runs what its alias allows, whatever a client of another version takes a command for.
func TestFunctionRefusesToActForThoseWhoLook(t *testing.T) {
	t.Setenv(handler.StackVariable, "varco")
	for _, line := range []string{
		"migrate", "prove", "smoke", "pause", "resume", "relink 1 2", "reconcile", "resync --all", "resync --all --dry-run --dry-run=false",
		"held approve --all", "held reject --all", "dlq replay --all", "dlq drop --all", "target forget old", "run --until-idle",
	} {
		var stderr strings.Builder
		run := remote.Run{Command: remote.Command{Args: strings.Fields(line)}, Stdout: io.Discard, Stderr: &stderr}
		if outcome := executeServed(t.Context(), run); outcome.Status == exitFine || !strings.Contains(stderr.String(), "ActPolicy") {
			t.Errorf("%s: status %d: %s", line, outcome.Status, &stderr)
		}
	}
}

func TestOnlyTheseCommandsAreOpenToThoseWhoLook(t *testing.T) {
	t.Parallel()
	var open []string
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !acts(cmd) {
			open = append(open, strings.TrimPrefix(cmd.CommandPath(), "varco "))
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(new(app).rootCommand())
	slices.Sort(open)
	listed := []string{"app list", "app log", "app show", "check", "dlq list", "exceptions", "explain", "grants", "held list", "log", "mail list", "plan", "status", "version"}
	if diff := cmp.Diff(listed, open); diff != "" {
		t.Errorf("docs/deploying.md lists others (-listed +open):\n%s", diff)
	}
}

func localAWS(ts *testscript.TestScript) aws.Config {
	return sandbox.AWSConfig(sandboxtest.AWS(ts.Value("test").(testing.TB)).Endpoint)
}

// deploy [NAME=VALUE...] makes this program the command function of $STACK on ministack, with the script's site and those variables.
func deploy(ts *testscript.TestScript, _ bool, variables []string) {
	program, err := exec.LookPath("varco")
	ts.Check(err)
	bootstrap := fmt.Sprintf("#!/bin/sh\ncd '%s'\nexport VARCO_STACK=%s VARCO_COMMAND_STINT=10m\n", ts.MkAbs("."), ts.Getenv("STACK"))
	for _, name := range []string{"AWS_ENDPOINT_URL", "AWS_EC2_METADATA_DISABLED", "DATABASE_URL", "VARCO_SECRET_KEY", "LDAP_URL", "LDAP_BASE_DN", "LDAP_ADMIN", "LDAP_ADMIN_PWD"} {
		bootstrap += fmt.Sprintf("export '%s=%s'\n", name, ts.Getenv(name))
	}
	for _, variable := range variables {
		bootstrap += fmt.Sprintf("export '%s'\n", variable)
	}
	var code bytes.Buffer
	archive, header := zip.NewWriter(&code), &zip.FileHeader{Name: "bootstrap"}
	header.SetMode(0o755)
	file, err := archive.CreateHeader(header)
	ts.Check(err)
	fmt.Fprintf(file, "%sexec '%s'\n", bootstrap, program)
	ts.Check(archive.Close())

	ctx, client, name := context.Background(), lambda.NewFromConfig(localAWS(ts)), aws.String(remote.FunctionName(ts.Getenv("STACK")))
	remove := func() { _, _ = client.DeleteFunction(ctx, &lambda.DeleteFunctionInput{FunctionName: name}) } // if it is there
	remove()
	ts.Defer(remove)
	_, err = client.CreateFunction(ctx, &lambda.CreateFunctionInput{
		FunctionName: name, Runtime: types.RuntimeProvidedal2023, Handler: aws.String("bootstrap"), Timeout: aws.Int32(900),
		Role: aws.String("arn:aws:iam::000000000000:role/command"), Code: &types.FunctionCode{ZipFile: code.Bytes()},
	})
	ts.Check(err)
	for _, alias := range []string{remote.LookAlias, remote.ActAlias} {
		_, err = client.CreateAlias(ctx, &lambda.CreateAliasInput{FunctionName: name, Name: &alias, FunctionVersion: aws.String("$LATEST")})
		ts.Check(err)
	}
}

// assume NAME signs the script in as that person.
func assumeRole(ts *testscript.TestScript, _ bool, args []string) {
	session, err := sts.NewFromConfig(localAWS(ts)).AssumeRole(context.Background(), &sts.AssumeRoleInput{
		RoleArn: aws.String("arn:aws:iam::000000000000:role/identity"), RoleSessionName: &args[0],
	})
	ts.Check(err)
	ts.Setenv("AWS_ACCESS_KEY_ID", *session.Credentials.AccessKeyId)
	ts.Setenv("AWS_SECRET_ACCESS_KEY", *session.Credentials.SecretAccessKey)
	ts.Setenv("AWS_SESSION_TOKEN", *session.Credentials.SessionToken)
}

// secret VARIABLE VALUE stores a secret, and sets the variable to its reference.
func storeSecret(ts *testscript.TestScript, _ bool, args []string) {
	arn, err := sandbox.StoreSecret(context.Background(), secretsmanager.NewFromConfig(localAWS(ts)), rand.Text(), args[1])
	ts.Check(err)
	ts.Setenv(args[0], "secretsmanager:"+arn)
}

// role makes one that may only read the view, and puts its URL in $ROLE_URL. $OWNER_JSON is the script's own login, as RDS would keep it.
func makeRole(ts *testscript.TestScript, _ bool, _ []string) {
	role := "varco_" + strings.ToLower(rand.Text()[:8])
	execSQL(ts, false, []string{"CREATE ROLE", role, "LOGIN PASSWORD 'test'; GRANT SELECT ON person TO", role})
	address, err := url.Parse(ts.Getenv("DATABASE_URL"))
	ts.Check(err)
	password, _ := address.User.Password()
	ts.Setenv("OWNER_JSON", fmt.Sprintf(`{"username": %q, "password": %q}`, address.User.Username(), password))
	address.User = url.UserPassword(role, "test")
	ts.Setenv("ROLE_URL", address.String())
}

// expect QUERY VALUE requires that a query gives that text.
func expectRow(ts *testscript.TestScript, _ bool, args []string) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, ts.Getenv("DATABASE_URL"))
	ts.Check(err)
	defer conn.Close(ctx)
	var got string
	if ts.Check(conn.QueryRow(ctx, "SELECT ("+args[0]+")::text").Scan(&got)); got != args[1] {
		ts.Fatalf("got %s, want %s", got, args[1])
	}
}

var seams = regexp.MustCompile(regexp.QuoteMeta(planSeam) + "|" + regexp.QuoteMeta(strings.ReplaceAll(planSeam, "\n", `\n`)))

// same STATUS ARG... requires that varco prints the same here and in $STACK, but for a plan's seams. The latter's output stays for the script.
func sameRemotely(ts *testscript.TestScript, _ bool, args []string) {
	printed := func(flags ...string) []string {
		exits(ts, false, slices.Concat(args[:1], []string{"varco"}, flags, args[1:]))
		return strings.Split(seams.ReplaceAllString(ts.ReadFile("stdout"), "")+ts.ReadFile("stderr"), "\n")
	}
	if here, there := printed(), printed("--remote", ts.Getenv("STACK")); !slices.Equal(here, there) {
		ts.Fatalf("(-here +there):\n%s", cmp.Diff(here, there))
	}
}
