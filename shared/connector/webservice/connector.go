package webservice

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"varco/shared/config"
	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
)

type connector struct {
	*settings
	vault  deliver.Vault
	client *web.Client
}

type session struct {
	*connector
	keys deliver.Keys
}

// Open fetches the passwords' keys. The service is contacted only with something to tell it.
func (c *connector) Open(ctx context.Context) (deliver.Session, error) {
	keys, err := c.vault.Keys(ctx)
	if err != nil {
		return nil, err
	}
	return &session{connector: c, keys: keys}, nil
}

// Close has nothing to do: the connections belong to the connector.
func (*session) Close() {}

func (c *connector) Close() { c.client.Close() }

// A login is the secrets as they are now, ready for a request.
type login struct {
	header  http.Header
	signer  *standardwebhooks.Webhook // nil without WS_SECRET
	secrets []string                  // to keep out of errors, should the service echo them
}

func (c *connector) login(ctx context.Context) (login, error) {
	l := login{header: http.Header{}}
	for _, h := range c.headers {
		if h.secret.IsSet() {
			secret, err := c.vault.Secrets.Resolve(ctx, h.secret)
			if err != nil {
				return login{}, fmt.Errorf("WS_HEADERS %s: %w", h.name, err)
			}
			h.value = strings.TrimSpace(secret.Reveal())
			l.secrets = append(l.secrets, h.value[strings.LastIndex(h.value, " ")+1:]) // the token of "Bearer token"
		}
		l.header.Set(h.name, h.value)
	}
	if c.secret.IsSet() {
		secret, err := c.vault.Secrets.Resolve(ctx, c.secret)
		if err != nil {
			return login{}, fmt.Errorf("WS_SECRET: %w", err)
		}
		if l.signer, err = standardwebhooks.NewWebhook(strings.TrimSpace(secret.Reveal())); err != nil {
			return login{}, fmt.Errorf("WS_SECRET: %s is not whsec_ and Base64; make one with: echo whsec_$(openssl rand -base64 32)", c.secret)
		}
	}
	return l, nil
}

// forget makes the next login fetch its secrets anew.
func (c *connector) forget() {
	c.vault.Secrets.Forget(c.secret)
	for _, h := range c.headers {
		c.vault.Secrets.Forget(h.secret)
	}
}

// Check reaches the service with HEAD, which changes nothing. Many services
// know only POST, so only a missing answer is an error.
func (c *connector) Check(ctx context.Context) config.Problems {
	s := c.target.Settings
	l, err := c.login(ctx)
	if err != nil {
		return config.Problems{c.target.Errorf(s.Position, "%v", err)}
	}
	switch a, err := c.exchange(ctx, l, http.MethodHead, request{}); {
	case err != nil:
		return config.Problems{s.Problem("WS_URL", "does not work: %v", err)}
	case a.RefusesLogin(), a.Redirects():
		return config.Problems{s.Problem("WS_URL", "may not work: asked with HEAD, %v", c.targetFault(a)).AsWarning()}
	}
	return nil
}
