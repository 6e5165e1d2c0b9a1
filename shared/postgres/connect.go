package postgres

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"varco/shared/secrets"
)

// ConnConfig returns the settings for one connection, from the secrets as they are now.
func (db *DB) ConnConfig(ctx context.Context) (*pgx.ConnConfig, error) {
	o := db.options
	name := cmp.Or(o.Names, Names{URL: "database", Login: "database_login", CA: "database_ca"})
	secret, err := o.Secrets.Resolve(ctx, o.URL)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name.URL, err)
	}
	address := secret.Reveal()
	if rds, ok := secrets.Members(secret); ok {
		if address, ok = rdsURL(rds); !ok {
			return nil, fmt.Errorf("%s: %s has no host; for a secret that RDS manages, give the URL here and the secret in %s", name.URL, o.URL, name.Login)
		}
	}
	config, err := pgx.ParseConfig(address)
	if err != nil { // its text may quote the password
		return nil, fmt.Errorf("%s: %s is not a connection string; write postgres://user:password@host:5432/name, with punctuation in the password percent-encoded", name.URL, o.URL)
	}
	if o.Login.IsSet() {
		secret, err := o.Secrets.Resolve(ctx, o.Login)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name.Login, err)
		}
		login, _ := secrets.Members(secret)
		if config.User, config.Password = login["username"], login["password"]; config.User == "" {
			return nil, fmt.Errorf("%s: %s must be JSON with username and password", name.Login, o.Login)
		}
	}
	roots, err := o.Secrets.Certificates(ctx, o.CA)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name.CA, err)
	}
	if roots != nil {
		requireTLS(&config.Config, roots)
	}
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 10*time.Second)
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "varco")
	config.ValidateConnect = db.meet
	db.server.Load().adapt(config)
	return config, nil
}

// requireTLS leaves one way to each host: TLS, with a certificate for its name that roots signed.
func requireTLS(config *pgconn.Config, roots *x509.CertPool) {
	var ways []*pgconn.FallbackConfig
	for _, way := range append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port}}, config.Fallbacks...) {
		if !slices.ContainsFunc(ways, func(w *pgconn.FallbackConfig) bool { return w.Host == way.Host && w.Port == way.Port }) {
			way.TLSConfig = &tls.Config{RootCAs: roots, ServerName: way.Host, MinVersion: tls.VersionTLS12}
			ways = append(ways, way)
		}
	}
	config.TLSConfig, config.Fallbacks = ways[0].TLSConfig, ways[1:]
}

func rdsURL(rds map[string]string) (string, bool) {
	u := url.URL{
		Scheme: "postgres",
		User:   url.UserPassword(rds["username"], rds["password"]),
		Host:   net.JoinHostPort(rds["host"], cmp.Or(rds["port"], "5432")),
		Path:   "/" + rds["dbname"],
	}
	return u.String(), rds["host"] != ""
}

// traits are what only a server can tell of itself.
type traits struct {
	pooled          bool   // a pooler stands in front, and may give each transaction another session
	encoding        string // of the database
	deadlockTimeout time.Duration
}

var (
	errReadOnly = errors.New("the server is read-only: a standby, or fenced by default_transaction_read_only; name the primary, list every host in the URL, or turn that off for this role")
	errUnsuited = errors.New("the connection was made for another kind of server")
)

// meet notes the traits of a server, or refuses it, so that the URL's next host is tried.
func (db *DB) meet(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, `SELECT current_setting('transaction_read_only'), pg_backend_pid(), current_setting('server_encoding'),
		(extract(epoch FROM current_setting('deadlock_timeout')::interval) * 1000)::integer`).ReadAll()
	if err != nil {
		return err
	}
	row := results[0].Rows[0]
	if string(row[0]) == "on" && !db.options.AnyServer {
		return errReadOnly
	}
	milliseconds, _ := strconv.Atoi(string(row[3]))
	db.server.Store(&traits{
		pooled:          string(row[1]) != fmt.Sprint(conn.PID()), // a pooler makes up the one that it tells at the start
		encoding:        string(row[2]),
		deadlockTimeout: time.Duration(milliseconds) * time.Millisecond,
	})
	return nil
}

// adapt fits a connection's settings to the server.
func (t *traits) adapt(config *pgx.ConnConfig) {
	config.RuntimeParams["client_encoding"] = "UTF8"
	if t.encoding == "SQL_ASCII" {
		// Such a database converts nothing. Asked for UTF-8, it would refuse a whole result for one stray byte.
		config.RuntimeParams["client_encoding"] = t.encoding
	}
	if t.pooled && config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe // a prepared statement stays with its session
	}
}

// suits refuses a connection that was set up before the server's traits were known, if they matter.
func (db *DB) suits(_ context.Context, conn *pgx.Conn) error {
	has, needs := conn.Config(), conn.Config()
	db.server.Load().adapt(needs)
	if has.DefaultQueryExecMode != needs.DefaultQueryExecMode || has.RuntimeParams["client_encoding"] != needs.RuntimeParams["client_encoding"] {
		return errUnsuited
	}
	return nil
}
