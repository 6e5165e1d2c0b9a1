package webservice

import (
	"context"
	"net/http"
	"strconv"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
)

// maxAnswer is how much is read of an answer's body.
const maxAnswer = 64 << 10

type request struct {
	key, body    string
	sequence     int64
	follows      bool // an earlier request for the subject, which the service may still be working on
	confidential bool // it holds a password, which the answer may repeat
}

// post sends a request, and again with fresh secrets if its login is refused.
func (c *connector) post(ctx context.Context, r request) error {
	for retried := false; ; retried = true {
		l, err := c.login(ctx)
		if err != nil {
			return &deliver.Fault{Kind: deliver.Down, Err: err}
		}
		a, err := c.exchange(ctx, l, http.MethodPost, r)
		if err != nil {
			return err
		}
		if retried || !a.RefusesLogin() {
			return c.judge(a, r)
		}
		c.forget()
	}
}

// exchange makes one request. The status decides: a body that is cut off changes nothing.
func (c *connector) exchange(ctx context.Context, l login, method string, r request) (web.Answer, error) {
	if method == http.MethodPost {
		if err := c.sign(l.header, l, r); err != nil {
			return web.Answer{}, err
		}
	}
	a, err := c.client.Exchange(ctx, web.Request{Method: method, URL: c.service.URL.String(), Header: l.header, Body: []byte(r.body), MaxAnswer: maxAnswer})
	if !r.confidential && !a.RefusesLogin() {
		a.Quote(string(a.Body), l.secrets...)
	}
	return a, err
}

func (c *connector) sign(header http.Header, l login, r request) error {
	header.Set("Content-Type", c.body.contentType)
	header.Set("Idempotency-Key", r.key)
	header.Set("Varco-Sequence", strconv.FormatInt(r.sequence, 10))
	if l.signer == nil {
		return nil
	}
	now := time.Now()
	signature, err := l.signer.Sign(r.key, now, []byte(r.body))
	header.Set(standardwebhooks.HeaderWebhookID, r.key)
	header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	return err
}
