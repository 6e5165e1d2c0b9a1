package scim

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"varco/shared/config"
	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
)

var (
	_ deliver.Grouper  = (*connector)(nil)
	_ deliver.Paced    = (*connector)(nil)
	_ deliver.Surveyor = (*session)(nil)
	_ deliver.Differ   = (*change)(nil)
	_ deliver.Member   = (*change)(nil)
)

type connector struct {
	*settings
	vault    deliver.Vault
	registry deliver.Registry
	client   *web.Client
	pace     *pace
	window   window
	made     sync.Map // by key, each [madeGroup] of this process

	// What the service has shown of itself.
	filtersMembers, hidesMembers atomic.Bool
	resolved                     atomic.Pointer[map[string]path]
}

type session struct {
	*connector
	paths map[string]path // all resolved
	keys  deliver.Keys

	everybody *index // nil without a survey

	rosterMu sync.Mutex
	roster   map[string][]group // everybody's managed groups, by the user's id; nil if they are asked for one by one
}

// Open asks the service something only the first time, and only about a site's own extension.
func (c *connector) Open(ctx context.Context) (deliver.Session, error) {
	keys, err := c.vault.Keys(ctx)
	if err != nil {
		return nil, err
	}
	if c.resolved.Load() == nil {
		paths, problems, err := c.resolve(ctx, false)
		if err := errors.Join(err, problems.Err()); err != nil {
			return nil, err
		}
		c.resolved.Store(&paths)
	}
	return &session{connector: c, paths: *c.resolved.Load(), keys: keys}, nil
}

// Close has nothing to do: the connections belong to the connector.
func (*session) Close() {}

func (c *connector) Close() { c.client.Close() }

// BatchSize lets three batches of new users, at three requests each, through in half a minute.
func (c *connector) BatchSize() int {
	if c.rate == 0 {
		return min(c.window.get(), mostMembers/2)
	}
	return min(c.window.get(), 3*c.rate, mostMembers)
}

// resolve holds the paths against the schemas that the service publishes: the standard's own only if all is set.
func (c *connector) resolve(ctx context.Context, all bool) (paths map[string]path, problems config.Problems, _ error) {
	paths = maps.Clone(c.paths)
	schemas := sync.OnceValues(func() (map[string][]definition, error) { return c.schemas(ctx) })
	for _, a := range c.mapping.Attributes {
		p := paths[a.Name]
		if !p.isCustom() && (!all || c.aws || p.attribute == password) {
			continue
		}
		published, err := schemas()
		if err != nil {
			return nil, nil, err
		}
		schema := published[strings.ToLower(p.schema)]
		resolved, wrong := p.resolve(schema)
		switch report := func(format string, args ...any) config.Problem {
			return c.target.Errorf(a.Position, "attribute %s "+format, append([]any{a.Name}, args...)...)
		}; {
		case !p.isCustom():
			if schema != nil && wrong != nil {
				problems = append(problems, report("may be refused or ignored: for this service it %v", wrong).AsWarning())
			}
		case len(published) == 0:
			problems = append(problems, report("cannot be checked, since the service publishes no schemas; it is sent as text").AsWarning())
		case schema == nil:
			problems = append(problems, report("is unknown: the service has no schema %s", p.schema))
		case wrong != nil:
			problems = append(problems, report("%v", wrong))
		default:
			paths[a.Name] = resolved
		}
	}
	return paths, problems, nil
}

// schemas returns those that the service publishes, if any, by their names in lower case. The core's name is empty.
func (c *connector) schemas(ctx context.Context) (map[string][]definition, error) {
	var listed struct {
		Resources []struct {
			ID         string
			Attributes []definition
		}
	}
	err := c.get(ctx, request{endpoint: "Schemas"}, &listed)
	if answered(err, http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented) || errors.Is(err, errMalformed) {
		return map[string][]definition{}, nil
	}
	schemas := map[string][]definition{}
	for _, s := range listed.Resources {
		schemas[strings.ToLower(strings.TrimPrefix(s.ID, userSchema))] = s.Attributes
	}
	return schemas, err
}

// nobody is a name and an id that no user has, in the form that AWS wants of an id.
const nobody = "00000000-0000-4000-8000-000000000000"

// Check makes each kind of search that a worker would, and holds the attributes against the service's schemas.
func (c *connector) Check(ctx context.Context) config.Problems {
	searches := [][2]string{{users, userName}, {users, externalID}}
	if len(c.groups) > 0 {
		searches = append(searches, [2]string{groups, displayName})
	}
	for _, s := range searches {
		if _, err := c.search(ctx, s[0], s[1], nobody); answered(err, http.StatusUnauthorized, http.StatusForbidden) {
			return config.Problems{c.target.Settings.Problem("SCIM_TOKEN", "is refused: %v", err)}
		} else if err != nil {
			return config.Problems{c.target.Settings.Problem("SCIM_URL", "does not work: %v", ofEverybody(err))}
		}
	}
	_, problems, err := c.resolve(ctx, true)
	if err != nil {
		return config.Problems{c.target.Settings.Problem("SCIM_URL", "does not give its schemas: %v", err)}
	}
	return problems
}

// ofEverybody returns err as what it is if no record can be its cause.
func ofEverybody(err error) error {
	if doubt := deliver.DoubtOf(err); doubt != nil {
		return doubt.Target
	}
	return err
}
