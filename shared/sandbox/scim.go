package sandbox

import (
	"context"
	"crypto/rand"
	"net"
	"os/exec"
)

// SCIMOptions adjust a scim2-server. Each is the text of a JSON file, or empty for the server's own.
type SCIMOptions struct {
	Config, Schemas, ResourceTypes string
}

// A SCIMServer is a private scim2-server. It keeps its data in memory.
type SCIMServer struct {
	*server
	Token string
}

// StartSCIM starts one that has no user.
func StartSCIM(ctx context.Context, options SCIMOptions) (_ *SCIMServer, err error) {
	program, ok := findProgram("scim2-server", ToolFolder())
	if !ok {
		return nil, &NotInstalledError{Program: "scim2-server", Package: "scim2-server with pip", Part: "test"}
	}
	s, err := newServer("scim")
	if err != nil {
		return nil, err
	}
	started := &SCIMServer{server: s, Token: rand.Text()}
	defer closeOnError(&err, started.Close)
	args := []string{"--hostname", loopback, "--bearer-token", started.Token, "--dynamic-tenants"}
	for flag, text := range map[string]string{"service-provider-config": options.Config, "schema": options.Schemas, "resource-type": options.ResourceTypes} {
		if text == "" {
			continue
		} else if err := s.write(flag+".json", text); err != nil {
			return nil, err
		}
		args = append(args, "--"+flag, flag+".json")
	}
	s.command = func() *exec.Cmd { return exec.Command(program, append(args, "--port", portOf(s.address))...) }
	s.probe = func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	return started, s.startOnFreePort(ctx)
}

// Base returns the address of a tenant, which has users of its own from its first request.
func (s *SCIMServer) Base(tenant string) string { return "http://" + s.address + "/" + tenant + "/v2" }
