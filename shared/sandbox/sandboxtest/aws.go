package sandboxtest

import (
	"context"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/retry"

	"varco/shared/sandbox"
)

// AWSProxy returns a proxy in front of the shared ministack, closed when the test ends.
// The test fails if an answer that it asked to lose was never lost.
func AWSProxy(tb testing.TB) *sandbox.AWSProxy {
	tb.Helper()
	server := AWS(tb)
	proxy := private(tb, func(context.Context) (*sandbox.AWSProxy, error) { return sandbox.StartAWSProxy(server) })
	tb.Cleanup(func() {
		if pending := proxy.Pending(); len(pending) > 0 {
			tb.Errorf("an answer was to be lost, but no request came for %v", pending)
		}
	})
	return proxy
}

// AWSConfigThrough is [sandbox.AWSConfig] for a proxy, without the SDK's pause before it repeats a call.
func AWSConfigThrough(proxy *sandbox.AWSProxy) aws.Config {
	settings := sandbox.AWSConfig(proxy.Endpoint)
	settings.Retryer = func() aws.Retryer { return retry.AddWithMaxBackoffDelay(retry.NewStandard(), 1) }
	return settings
}
