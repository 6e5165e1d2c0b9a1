package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"time"
)

// StartStandby copies a running primary, and returns once the copy streams from it and answers
// reads. It has the primary's password and options, and is asynchronous unless those say otherwise.
func StartStandby(ctx context.Context, primary *Postgres) (*Postgres, error) {
	standby, err := startPostgres(ctx, *primary.options, primary.password, func(p *Postgres, bin string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, "pg_basebackup"), "--pgdata", p.path("data"),
			"--host", loopback, "--port", portOf(primary.address), "--username", "postgres", "--no-password",
			"--write-recovery-conf", "--checkpoint", "fast", "--no-manifest", "--no-sync")
		cmd.Env = []string{"PGPASSWORD=" + primary.password}
		return cmd
	})
	if err != nil {
		return nil, err
	}
	if err := standby.awaitStreaming(ctx); err != nil {
		return nil, errors.Join(standby.failure(ctx, "start a standby", err), standby.Close())
	}
	return standby, nil
}

func (p *Postgres) awaitStreaming(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	const streaming = `DO $$ BEGIN
		ASSERT EXISTS (SELECT FROM pg_stat_wal_receiver WHERE status = 'streaming'), 'it does not stream from its primary';
	END $$`
	for {
		err := p.execute(ctx, streaming)
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Promote makes a standby a primary, and returns once it accepts writes. It first replays all that
// it has received. The old primary is not told, and goes on unless it is stopped.
func (p *Postgres) Promote(ctx context.Context) error {
	promote := fmt.Sprintf(`DO $$ BEGIN
		IF NOT pg_promote(wait_seconds => %.0f) THEN RAISE 'it is still in recovery'; END IF;
	END $$`, startTimeout.Seconds())
	if err := p.execute(ctx, promote); err != nil {
		return fmt.Errorf("promote the standby: %w", err)
	}
	return nil
}
