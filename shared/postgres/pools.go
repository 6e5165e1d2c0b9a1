package postgres

import (
	"reflect"
	"sync"
)

// Pools gives those who use the same database the same pool, so that many
// targets in one database take no more of its connections than a few do.
type Pools struct {
	mu   sync.Mutex
	open []*DB
}

// Open is [Open], unless there is a pool with the same address, login and authority. It stays open until [Pools.Close].
func (p *Pools) Open(options Options) (*DB, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, db := range p.open {
		if has := db.options; reflect.DeepEqual([]any{has.URL, has.Login, has.CA}, []any{options.URL, options.Login, options.CA}) {
			return db, nil
		}
	}
	db, err := Open(options)
	if err == nil {
		p.open = append(p.open, db)
	}
	return db, err
}

// Close closes every pool.
func (p *Pools) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, db := range p.open {
		db.Close()
	}
}
