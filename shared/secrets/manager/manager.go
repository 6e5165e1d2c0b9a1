// Package manager reads secrets from AWS Secrets Manager, through AWS's cache.
package manager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-secretsmanager-caching-go/v2/secretcache"

	"varco/shared/internal/awsclient"
	"varco/shared/secrets"
)

const (
	// maxAge bounds how long a rotation goes unseen where no refused login
	// announces it, as with a web service's signing secret.
	maxAge = 15 * time.Minute
	// callTime bounds a read. From a subnet with no route to the service, it would never end.
	callTime = 10 * time.Second
)

// A Store is a [secrets.Store]. It is safe for concurrent use.
type Store struct {
	mu     sync.Mutex
	client secretcache.SecretsManagerAPIClient
	caches map[string]*secretcache.Cache // one for each secret, so that each can be forgotten alone
}

// New returns a store that looks for AWS credentials only when a secret is
// first asked for, so a site that has no secret in AWS needs none.
func New() *Store { return WithClient(nil) }

// WithClient returns a store that calls client.
func WithClient(client secretcache.SecretsManagerAPIClient) *Store {
	return &Store{client: client, caches: map[string]*secretcache.Cache{}}
}

// Get returns the current value of the secret with this name or ARN.
func (s *Store) Get(ctx context.Context, id string) (secrets.Secret, error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	cache, err := s.cache(ctx, id)
	if err != nil {
		return secrets.Secret{}, err
	}
	value, err := cache.GetSecretStringWithContext(ctx, id)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("no answer from Secrets Manager, which a VPC reaches only through NAT or an endpoint: %w", err)
	}
	return secrets.New(value), err
}

// Forget makes the next Get of id ask the service. It drops the cache, because
// the library's own refresh sleeps for seconds and ignores its context.
func (s *Store) Forget(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.caches, id)
}

func (s *Store) cache(ctx context.Context, id string) (*secretcache.Cache, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cache := s.caches[id]; cache != nil {
		return cache, nil
	}
	if s.client == nil {
		aws, err := awsclient.Load(ctx)
		if err != nil {
			return nil, err
		}
		s.client = secretsmanager.NewFromConfig(aws)
	}
	cache, err := secretcache.New(func(c *secretcache.Cache) {
		c.Client, c.CacheItemTTL = s.client, maxAge.Nanoseconds()
	})
	if err == nil {
		s.caches[id] = cache
	}
	return cache, err
}
