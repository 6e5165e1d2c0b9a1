package sandbox

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"

	"varco/shared/internal/awsclient"
)

// AWS is a private ministack: SQS, Secrets Manager, CloudFormation, Scheduler and Lambda on one port.
type AWS struct {
	Endpoint string // such as http://127.0.0.1:14566

	server *server
}

// StartAWS starts ministack, from PATH or from where scripts/setup puts it, and returns once it answers.
func StartAWS(ctx context.Context) (_ *AWS, err error) {
	ministack, ok := findProgram("ministack", ToolFolder())
	if !ok {
		return nil, &NotInstalledError{Program: "ministack", Package: "ministack with pip", Part: "aws"}
	}
	s, err := newServer("ministack")
	if err != nil {
		return nil, err
	}
	a := &AWS{server: s}
	defer closeOnError(&err, a.Close)

	// Told that it has just looked for a newer version of itself, the SAM CLI does not look again.
	if err := s.write("metadata.json", fmt.Sprintf(`{"lastVersionCheck": %d}`, time.Now().Unix())); err != nil {
		return nil, err
	}
	s.probe = a.checkHealth
	s.command = func() *exec.Cmd {
		cmd := exec.Command(ministack)
		// Each of the first five matters: three of its listeners default to every interface.
		cmd.Env = append(a.Env(),
			"BIND_HOST="+loopback, "MINISTACK_HOST="+loopback, "GATEWAY_PORT="+portOf(s.address),
			"SFTP_ENABLED=0", "IOT_MTLS_ENABLED=0", "LAMBDA_EXECUTOR=local", "LOG_LEVEL=WARNING")
		return cmd
	}
	if err := s.startOnFreePort(ctx); err != nil {
		return nil, err
	}
	a.Endpoint = "http://" + s.address
	return a, nil
}

// Env returns, as NAME=value, a whole environment under which the AWS SDK and the SAM CLI reach
// this server and nothing else. Its PATH starts with ToolFolder.
func (a *AWS) Env() []string {
	s := a.server
	return []string{
		"PATH=" + ToolFolder() + string(os.PathListSeparator) + os.Getenv("PATH"),
		"AWS_ENDPOINT_URL=http://" + s.address,
		"AWS_ACCESS_KEY_ID=test",
		"AWS_SECRET_ACCESS_KEY=test",
		"AWS_REGION=us-east-1",
		"AWS_DEFAULT_REGION=us-east-1",
		"AWS_EC2_METADATA_DISABLED=true",
		"AWS_CONFIG_FILE=" + os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"SAM_CLI_TELEMETRY=0",
		"__SAM_CLI_APP_DIR=" + s.dir,
		// If ministack finds Docker, it removes containers that it takes for its own.
		"DOCKER_HOST=unix://" + s.path("no-docker.sock"),
	}
}

// AWSConfig returns the product's configuration of the AWS SDK, with dummy
// credentials, for a server on loopback such as [AWS.Endpoint].
func AWSConfig(endpoint string) aws.Config {
	return aws.Config{
		Region: "us-east-1", BaseEndpoint: &endpoint, APIOptions: awsclient.Options(),
		Credentials: credentials.NewStaticCredentialsProvider("test", "test", ""),
	}
}

// Close ends the server, and the functions that it runs. It is safe to repeat.
func (a *AWS) Close() error { return a.server.Close() }

func (a *AWS) checkHealth(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+a.server.address+"/_ministack/health", http.NoBody)
	if err != nil {
		return err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the health check answered %s", response.Status)
	}
	return nil
}

// ToolFolder returns the folder where scripts/setup links the tools that it installs.
func ToolFolder() string {
	home, _ := os.UserHomeDir() // with no home, the tools are simply not found
	caches := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(home, ".cache"))
	return filepath.Join(cmp.Or(os.Getenv("VARCO_CACHE"), filepath.Join(caches, "varco")), "bin")
}
