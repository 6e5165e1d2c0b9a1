package scim

import (
	"context"
	"net/url"
	"slices"
	"strconv"

	"varco/shared/deliver"
)

const (
	// pageSize is the most that AWS gives.
	pageSize = 100
	// A listing has no end if it has more than mostListed resources, or mostIdle pages in a row with no new one.
	mostListed, mostIdle = 2_000_000, 20
)

type page struct {
	Schemas      []string
	TotalResults *int
	NextCursor   string
	Resources    []resource
}

func (p page) isValid() bool {
	isList := p.TotalResults != nil || p.Resources != nil || slices.Contains(p.Schemas, listSchema)
	return isList && !slices.ContainsFunc(p.Resources, func(r resource) bool { return !isID(r.text("id")) })
}

// isID refuses one that would make an address or a filter mean something else.
func isID(id string) bool { return id != "" && id != "." && id != ".." && len(id) <= 500 }

// list calls each with the resources that filter finds, each once, a page at a time. It follows
// cursors if the service gives them, and otherwise counts. A listing that is not whole is an error.
func (c *connector) list(ctx context.Context, endpoint, filter string, each func([]resource) error) error {
	query := url.Values{"count": {strconv.Itoa(pageSize)}}
	if filter != "" {
		query.Set("filter", filter)
	}
	if c.aws {
		query.Set("cursor", "")
	} else if endpoint == groups {
		query.Set("excludedAttributes", members)
	}
	seen, promised := map[string]bool{}, 0
	for read, idle := 0, 0; ; {
		var p page
		if err := c.get(ctx, request{endpoint: endpoint, query: query}, &p); err != nil {
			return err
		} else if !p.isValid() {
			return c.malformed(false)
		}
		read += len(p.Resources)
		var fresh []resource
		for _, r := range p.Resources {
			if id := r.text("id"); !seen[id] {
				seen[id], fresh = true, append(fresh, r)
			}
		}
		if idle++; len(fresh) > 0 {
			idle = 0
		}
		if err := each(fresh); err != nil {
			return err
		}
		counted := p.TotalResults != nil
		if isFirst := read == len(p.Resources); counted && isFirst {
			promised = max(promised, *p.TotalResults)
		} else if counted && len(p.Resources) > 0 { // some may have been deleted meanwhile
			promised = min(promised, *p.TotalResults)
		}
		isLast := query.Has("cursor") || len(p.Resources) == 0
		switch {
		case len(seen) > mostListed, idle > mostIdle:
			return deliver.Down.Errorf("%s lists its %s without end; see the service's log", c.service.URL.Host, endpoint)
		case p.NextCursor != "":
			query.Set("cursor", p.NextCursor)
		case isLast && read >= promised, counted && read >= *p.TotalResults && idle == 0:
			return nil
		case isLast, idle > 0:
			return deliver.Down.Errorf("%s stopped listing its %s after %d, though there are more; check SCIM_DIALECT, and the service's limits", c.service.URL.Host, endpoint, len(seen))
		default:
			query.Set("startIndex", strconv.Itoa(read+1))
		}
	}
}

// search returns the resources whose attribute has this value, in any letter case. It trusts the service only to find them.
func (c *connector) search(ctx context.Context, endpoint, attribute, value string) (found []resource, _ error) {
	others := 0
	err := c.list(ctx, endpoint, equals(attribute, value), func(page []resource) error {
		for _, r := range page {
			if fold(r.text(attribute)) == fold(value) {
				found = append(found, r)
			} else if others++; others >= pageSize {
				return deliver.Down.Errorf("%s does not filter its %s by %s, which Varco needs; check SCIM_URL", c.service.URL.Host, endpoint, attribute)
			}
		}
		return nil
	})
	return found, err
}
