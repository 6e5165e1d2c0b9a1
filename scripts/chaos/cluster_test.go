package chaos

import (
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

// A cluster is a primary and its standby. The standby is synchronous, so a
// failover loses nothing that anybody has seen, and the model stays exact.
type cluster struct {
	t       *testing.T
	primary atomic.Pointer[sandbox.Postgres]
	standby *sandbox.Postgres
	db      *pgxpool.Pool // the test's own way to the primary

	hosts  network // the two in Varco's URL, which trade roles at each failover
	active int     // the one that leads to the primary

	era atomic.Int64 // counts the beginnings and ends of outages, so it is odd during one
}

func newCluster(t *testing.T) *cluster {
	// A standby calls itself walreceiver. With "*", pg_basebackup would pass for one.
	primary := sandboxtest.Postgres(t, "synchronous_standby_names=walreceiver", "wal_retrieve_retry_interval=100ms")
	c := &cluster{t: t, standby: sandboxtest.Standby(t, primary)}
	c.hosts = network{sandboxtest.Proxy(t, primary.Addr()), sandboxtest.Proxy(t, c.standby.Addr())}
	c.follow(primary)
	t.Cleanup(func() { c.db.Close() })
	return c
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// url names both hosts, and leaves it to Varco to find the one that takes writes.
func (c *cluster) url(user, password string) string {
	hosts := c.hosts[0].Addr + "," + c.hosts[1].Addr
	address := url.URL{Scheme: "postgres", User: url.UserPassword(user, password), Host: hosts, Path: "/postgres", RawQuery: "sslmode=disable"}
	return address.String()
}

func (c *cluster) follow(primary *sandbox.Postgres) {
	db, err := pgxpool.New(c.t.Context(), primary.URL("postgres"))
	c.must(err)
	c.db = db
	c.primary.Store(primary)
}

// outage stops the primary, and has recovery return the server that takes writes afterwards.
func (c *cluster) outage(stop func(*sandbox.Postgres), downtime time.Duration, recovery func() *sandbox.Postgres) {
	c.era.Add(1)
	defer c.era.Add(1)
	stop(c.primary.Load())
	c.db.Close()
	time.Sleep(downtime)
	c.follow(recovery())
}

// downSince reports whether the primary has been down at any time since that era.
func (c *cluster) downSince(era int64) bool { return era%2 == 1 || c.era.Load() != era }

func (c *cluster) restart(stop func(*sandbox.Postgres), downtime time.Duration) {
	primary := c.primary.Load()
	c.outage(stop, downtime, func() *sandbox.Postgres {
		c.must(primary.Start(c.t.Context()))
		return primary
	})
}

// failOver promotes the standby. The old primary's host then comes back as a new standby, which answers but takes no writes.
func (c *cluster) failOver(stop func(*sandbox.Postgres), downtime time.Duration) {
	old := c.primary.Load()
	c.outage(stop, downtime, func() *sandbox.Postgres {
		c.must(c.standby.Promote(c.t.Context()))
		return c.standby
	})
	c.must(old.Close())
	c.standby = sandboxtest.Standby(c.t, c.primary.Load())
	c.must(c.hosts[c.active].Redirect(c.standby.Addr()))
	c.active = 1 - c.active
}

// awaitStandby waits until the standby has all that is written so far. A
// primary that was restarted shows commits that its standby never confirmed.
func (c *cluster) awaitStandby() {
	var written string
	c.must(c.db.QueryRow(c.t.Context(), "SELECT pg_current_wal_flush_lsn()::text").Scan(&written))
	sandboxtest.Eventually(c.t, "the standby has caught up", func() (caughtUp bool) {
		const sql = "SELECT EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync' AND flush_lsn >= $1::text::pg_lsn)"
		c.must(c.db.QueryRow(c.t.Context(), sql, written).Scan(&caughtUp))
		return caughtUp
	})
}
