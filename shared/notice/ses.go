package notice

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sesv2"
	"github.com/aws/aws-sdk-go-v2/service/sesv2/types"
	"github.com/aws/smithy-go"
	"github.com/wneessen/go-mail"

	"varco/shared/config"
)

// SES is the [Transport] through Amazon SES's API, which also regions without its SMTP have.
type SES struct {
	Mail *config.Mail
	Load func(context.Context) (aws.Config, error)
}

type sesPost struct {
	client *sesv2.Client
	from   string
}

// Open implements [Transport]. It asks SES nothing.
func (s *SES) Open(ctx context.Context) (Post, error) {
	settings, err := s.Load(ctx)
	if err != nil {
		return nil, err
	} else if settings.Region = cmp.Or(s.Mail.Host, settings.Region); settings.Region == "" {
		return nil, errors.New("SES needs a region; set AWS_REGION, or write one as in ses:eu-west-1")
	}
	return sesPost{sesv2.NewFromConfig(settings), s.Mail.From.Address}, nil
}

// Send implements [Post].
func (p sesPost) Send(ctx context.Context, m *mail.Msg) error {
	var raw bytes.Buffer
	if _, err := m.WriteTo(&raw); err != nil {
		return &refusalError{error: err, attempts: once}
	}
	ctx, cancel := context.WithTimeout(ctx, answerTime)
	defer cancel()
	_, err := p.client.SendEmail(ctx, &sesv2.SendEmailInput{
		FromEmailAddress: aws.String(m.GetFromString()[0]),
		Destination:      &types.Destination{ToAddresses: []string{m.GetTo()[0].Address}},
		Content:          &types.EmailContent{Raw: &types.RawMessage{Data: raw.Bytes()}},
	})
	answer, answered := errors.AsType[smithy.APIError](err)
	if !answered {
		return err
	}
	err = fmt.Errorf("SES answered %s: %s", answer.ErrorCode(), answer.ErrorMessage())
	switch code := answer.ErrorCode(); {
	case code == "MessageRejected" && strings.Contains(strings.ToLower(answer.ErrorMessage()), strings.ToLower(p.from)):
		return fmt.Errorf("%w; verify the sender's address or domain in SES", err)
	case code == "MessageRejected", code == "BadRequestException":
		return &refusalError{error: err, attempts: once}
	}
	return err
}

// Close implements [Post].
func (sesPost) Close() {}
