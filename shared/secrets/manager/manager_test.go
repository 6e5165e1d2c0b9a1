package manager_test

import (
	"crypto/rand"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/secrets/manager"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

func TestSecretIsStoredRotatedAndReadThoughAnswersAreLost(t *testing.T) {
	for name, loss := range map[string]sandbox.Loss{"the whole answer": sandbox.WholeAnswer, "its end": sandbox.EndOfAnswer} {
		t.Run(name, func(t *testing.T) {
			proxy := sandboxtest.AWSProxy(t)
			client := secretsmanager.NewFromConfig(sandboxtest.AWSConfigThrough(proxy))
			store, secret := manager.WithClient(client), rand.Text()
			for _, value := range []string{"first", "second"} {
				for _, operation := range []string{"CreateSecret", "PutSecretValue", "DescribeSecret", "GetSecretValue"} {
					proxy.Lose(operation, loss)
				}
				arn, err := sandbox.StoreSecret(t.Context(), client, secret, value)
				if err != nil {
					t.Fatal(err)
				}
				store.Forget(arn)
				if got, err := store.Get(t.Context(), arn); err != nil || got.Reveal() != value {
					t.Errorf("got %q, want %q; error: %v", got.Reveal(), value, err)
				}
			}
		})
	}
}
