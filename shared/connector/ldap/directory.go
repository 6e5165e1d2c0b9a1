package ldap

import (
	"context"
	"fmt"
	"hash/crc32"
	"strings"
	"sync/atomic"
	"time"

	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/mapping"
	"varco/shared/connector/ldap/internal/plan"
	"varco/shared/connector/ldap/internal/syntax"
)

// A directory is one server of a target, on one bound connection. The entries
// that it reads have their ids, and its errors are faults that name a remedy.
type directory struct {
	conn    *client.Conn
	server  dialect.Server
	mapping *mapping.Mapping
	self    string      // the key of the DN that Varco binds as
	unfit   atomic.Bool // it answers, but cannot do the work
}

func newDirectory(conn *client.Conn, root *syntax.Entry, m *mapping.Mapping, self string) *directory {
	conn.Schema = m.Schema
	return &directory{conn: conn, server: dialect.Server{Conn: conn, Root: root, Base: m.Base, Self: self}, mapping: m, self: syntax.KeyOf(self)}
}

// stamp is that of a write which is made here and now.
func (d *directory) stamp() plan.Stamp {
	stamp := plan.Stamp{URL: d.conn.Server.String(), Unix: time.Now().Unix()}
	if root := d.server.Root; root != nil {
		// A whole DN would be most of every memo.
		if name := root.First(strings.ToLower(d.mapping.Dialect.OwnName)); name != "" {
			stamp.Name = fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(name)))
		}
	}
	return stamp
}

// search returns all that q finds, or an error: never a part.
func (d *directory) search(ctx context.Context, q client.Query) ([]*syntax.Entry, error) {
	entries, err := d.conn.Search(ctx, q)
	return d.identified(entries...), d.searchFault(q, err)
}

// hasAny reports whether some entry under the base may match filter.
func (d *directory) hasAny(ctx context.Context, filter string) (bool, error) {
	entries, err := d.search(ctx, client.Query{Base: d.mapping.Base.String(), Scope: client.Subtree, Filter: filter, Attributes: []string{client.NoAttributes}, Limit: 1})
	if client.Refused(err, client.SizeLimit, client.AdminLimit, client.TimeLimit) {
		return true, nil
	}
	return len(entries) > 0, err
}

// searchFault is nothing for a container that Varco will make when somebody needs it.
func (d *directory) searchFault(q client.Query, err error) error {
	if client.Refused(err, client.NoSuchEntry) {
		if base, _ := syntax.ParseServerDN(q.Base); d.mapping.MayCreate(base) {
			return nil
		}
	}
	return searchFault(q.Base, err, d.mapping.Dialect)
}

// under searches the subtree of base, which must exist.
func (d *directory) under(ctx context.Context, base syntax.DN, filter string, attributes ...string) ([]*syntax.Entry, error) {
	return d.search(ctx, client.Query{Base: base.String(), Scope: client.Subtree, Filter: filter, Attributes: attributes})
}

// list calls page with all that q finds, a page at a time.
func (d *directory) list(ctx context.Context, q client.Query, page func([]*syntax.Entry) error) error {
	return d.searchFault(q, d.conn.SearchAll(ctx, q, func(entries []*syntax.Entry) error { return page(d.identified(entries...)) }))
}

// read returns the entry at a DN if there is one and it matches filter.
func (d *directory) read(ctx context.Context, dn, filter string, attributes ...string) (*syntax.Entry, error) {
	e, _, err := d.look(ctx, dn, filter, attributes...)
	return e, err
}

// look is [directory.read] that also tells whether there is an entry at all.
func (d *directory) look(ctx context.Context, dn, filter string, attributes ...string) (e *syntax.Entry, exists bool, err error) {
	if e, exists, err = d.conn.Read(ctx, dn, filter, attributes...); e != nil {
		d.identified(e)
	} else if d.isReferralEntry(dn, err) {
		return nil, true, nil
	}
	return e, exists, searchFault(dn, err, d.mapping.Dialect)
}

// isReferralEntry reports whether err comes from an entry that stands where an account would, and not from the whole server or a container.
func (d *directory) isReferralEntry(dn string, err error) bool {
	if !client.Refused(err, client.Referral) {
		return false
	}
	name, _ := syntax.ParseServerDN(dn)
	return syntax.KeyOf(client.RefusalOf(err).Matched) == name.Key() && d.isAtHome(&syntax.Entry{Name: name})
}

// matches reports whether there is an entry at a DN that matches filter.
func (d *directory) matches(ctx context.Context, dn, filter string) (bool, error) {
	e, err := d.read(ctx, dn, filter, client.NoAttributes)
	return e != nil, err
}

// exists reports whether there is an entry at name, even one that we may not see.
func (d *directory) exists(ctx context.Context, name syntax.DN) (bool, error) {
	_, exists, err := d.look(ctx, name.String(), syntax.Anything, client.NoAttributes)
	return exists, err
}

// occupant returns the entry at a DN with its id alone, or nil.
func (d *directory) occupant(ctx context.Context, dn string) (*syntax.Entry, error) {
	return d.read(ctx, dn, syntax.Anything, d.mapping.Dialect.IDAttributes()...)
}

// byID returns the account with this id, or nil.
func (d *directory) byID(ctx context.Context, id string) (*syntax.Entry, error) {
	filter := d.mapping.Dialect.IDFilter(id)
	if filter == "" {
		return nil, nil
	}
	entries, err := d.under(ctx, d.mapping.Base, filter, d.mapping.Attributes...)
	if len(entries) == 0 {
		return nil, err
	}
	return entries[0], nil
}

func (d *directory) identified(entries ...*syntax.Entry) []*syntax.Entry {
	for _, e := range entries {
		e.ID = d.mapping.Dialect.IDOf(e)
	}
	return entries
}

// idName is what an entry's id is called, for messages.
func (d *directory) idName() string { return strings.Join(d.mapping.Dialect.IDAttributes(), " or ") }

// pipeline calls request for each item, with as many at a time as the server takes.
func pipeline[T any](d *directory, items []T, request func(T) error) error {
	return client.Pipeline(d.mapping.Dialect.InFlight, items, request)
}

// eachOf is [pipeline] for work that keeps its own errors.
func eachOf[T any](d *directory, items []T, work func(T)) {
	_ = pipeline(d, items, func(item T) error {
		work(item)
		return nil
	})
}
