package sandbox

import (
	"context"
	"errors"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"
)

// StoreSecret gives a secret this value, creating it if need be, and returns its ARN. It is safe to repeat,
// which CreateSecret is not on ministack: that ignores the token by which AWS knows a repeated call.
func StoreSecret(ctx context.Context, client *secretsmanager.Client, name, value string) (arn string, err error) {
	_, err = client.CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: &name})
	if _, exists := errors.AsType[*types.ResourceExistsException](err); err != nil && !exists {
		return "", fmt.Errorf("create the secret %s: %w", name, err)
	}
	stored, err := client.PutSecretValue(ctx, &secretsmanager.PutSecretValueInput{SecretId: &name, SecretString: &value})
	if err != nil {
		return "", fmt.Errorf("set the secret %s: %w", name, err)
	}
	return aws.ToString(stored.ARN), nil
}
