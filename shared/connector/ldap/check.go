package ldap

import (
	"context"
	"slices"

	"varco/shared/config"
	"varco/shared/connector/ldap/internal/client"
	"varco/shared/connector/ldap/internal/dialect"
	"varco/shared/connector/ldap/internal/syntax"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/password"
)

var _ deliver.SizeChecker = (*connector)(nil)

// Check implements [deliver.Connector].
func (c *connector) Check(ctx context.Context) config.Problems {
	dirs, problems := c.openAll(ctx)
	for _, dir := range dirs {
		defer dir.conn.Close()
	}
	if len(dirs) == 0 {
		return problems
	}
	first, at := dirs[0], c.settings.Target.Settings
	if !first.mapping.Schema.IsKnown() {
		problems = append(problems, at.Problem("LDAP_ADMIN", "cannot read the server's schema, so the attributes were not checked; let it read the subschema entry").AsWarning())
	}
	readOnly := sift.Where(dirs, func(dir *directory) bool { return dir.mapping.Dialect.ReadOnly(ctx, dir.server) })
	for _, dir := range readOnly {
		p := at.Problem("LDAP_PROVIDER_URL", "names %s, which is read-only; name servers that take writes", dir.conn.Server)
		p.Warning = len(readOnly) < len(dirs)
		problems = append(problems, p)
	}
	return slices.Concat(problems, first.checkTree(ctx), first.mapping.CheckSchema(), first.checkAccess(ctx), first.checkRights(ctx), first.checkGroupsExist(ctx))
}

// openAll connects to every server that answers.
func (c *connector) openAll(ctx context.Context) (dirs []*directory, problems config.Problems) {
	at := c.settings.Target.Settings
	if _, err := c.vault.Secrets.Certificates(ctx, c.settings.Server.CA); err != nil {
		return nil, config.Problems{at.Problem("LDAP_TLS_CA", "cannot be used: %v", err)}
	}
	for _, server := range c.settings.Server.URLs {
		conn, err := c.dial(ctx, server)
		if err != nil {
			problems = append(problems, at.Problem("LDAP_PROVIDER_URL", "%s cannot be reached: %v", server, err))
			continue
		}
		if err := c.bind(ctx, conn); err != nil {
			conn.Close()
			return dirs, append(problems, at.Problem("LDAP_ADMIN", "cannot log in to %s: %v", server, err))
		}
		if dir, err := c.meet(ctx, conn); err != nil {
			problems = append(problems, at.Problem("LDAP_BASE_DN", "cannot be read on %s: %v", server, err))
		} else {
			dirs = append(dirs, dir)
		}
	}
	return dirs, problems
}

// checkTree checks that the containers exist, and that the server is of the kind that the settings say.
func (d *directory) checkTree(ctx context.Context) (problems config.Problems) {
	m, at := d.mapping, d.mapping.Target.Settings
	actual := dialect.Recognise(d.server.Root)
	switch base, err := d.occupant(ctx, m.Base.String()); {
	case err != nil:
		return config.Problems{at.Problem("LDAP_BASE_DN", "cannot be read: %v", err)}
	case base == nil:
		return config.Problems{at.Problem("LDAP_BASE_DN", "is %s, which the server does not have or does not show to %s; varco grants prints the rights that it needs", m.Base, d.conn.Name)}
	case actual != nil && actual != m.Dialect:
		problems = append(problems, at.Problem("LDAP_ADAPTER", "must be %s: the server is %s", actual.Names[0], actual.Title))
	case base.ID == "":
		problems = append(problems, at.Problem("LDAP_ADAPTER", "needs the server to show %s, by which Varco follows an entry; check the kind of server, and that %s has the rights that varco grants prints", d.idName(), d.conn.Name))
	}
	home := m.Place.Container()
	places := map[string]syntax.DN{"LDAP_SUBCONTEXT_NAME": home, "LDAP_DISABLED_SUBCONTEXT_NAME": m.DisabledPlace.Container(), "LDAP_USER_SEARCH_SUBCONTEXT": m.SearchBase}
	for _, search := range m.Groups.Searches {
		places[search.Setting] = search.Base
	}
	for setting, place := range places {
		for m.MayCreate(place) { // it needs only what is above it
			place = place[1:]
		}
		if place == nil {
			continue
		}
		if exists, err := d.exists(ctx, place); err != nil {
			problems = append(problems, at.Problem(setting, "cannot be checked: %v", err))
		} else if !exists {
			problems = append(problems, at.Problem(setting, "names the container %s, which does not exist; create it or, for an ou, set LDAP_CONTAINERS_CREATE. If it is only hidden from %s, %s", place, d.conn.Name, applyRules))
		}
	}
	if m.Search.IsSet() && !home.Within(m.SearchBase) && !m.SearchBase.Within(home) {
		problems = append(problems, at.Problem("LDAP_USER_SEARCH_SUBCONTEXT", "does not include %s, where entries are made; widen it", home).AsWarning())
	}
	return problems
}

// checkAccess checks, as far as reading can, that passwords will bind and locks will hold.
func (d *directory) checkAccess(ctx context.Context) (problems config.Problems) {
	m, t := d.mapping, d.mapping.Target
	a, setsPasswords := m.BindPassword()
	use := dialect.Use{Locks: m.ReliesOnLock(), Passwords: setsPasswords, Hashes: setsPasswords && !a.Scheme.Reversible()}
	if setsPasswords {
		if prefix := a.Scheme.Prefix(password.Value{}); m.Dialect.Passwords.Mistakes(a.Name, prefix) {
			problems = append(problems, t.Errorf(a.Position, "attribute %s: %s", a.Name, unknownScheme(m.Dialect, prefix)))
		}
	}
	if m.CanDisable() && !m.StopsBinds() {
		problems = append(problems, t.Settings.Problem("LDAP_ENTRY_DISABLE_MODE",
			"writes nothing that the server looks at in a bind, so a disabled person can still log in to it; %s", m.LockRemedy()).AsWarning())
	}
	if m.Dialect.Review != nil {
		for _, finding := range m.Dialect.Review(ctx, d.server, use) {
			problems = append(problems, t.Errorf(t.Position, "%s", finding).AsWarning())
		}
	}
	return problems
}

// CheckSize implements [deliver.SizeChecker]. What keeps it from asking, Check has reported.
func (c *connector) CheckSize(ctx context.Context, accounts int) config.Problems {
	d, err := c.connect(ctx)
	if err != nil {
		return nil
	}
	defer d.conn.Close()
	at, limits, remedy := d.mapping.Target.Settings, d.mapping.Dialect.Limits, limitRemedy(d.mapping.Dialect)
	listed := 0
	err = d.listHomes(ctx, []string{client.NoAttributes}, func(entries []*syntax.Entry) error {
		listed += len(entries)
		return nil
	})
	if client.Refused(err, client.SizeLimit, client.AdminLimit) {
		return config.Problems{at.Problem("LDAP_ADMIN", "may not list all the accounts, so varco reconcile will fail: a size limit stops it; %s", remedy)}
	}
	limit, shown := limits.Usual, false
	if limits.Read != nil {
		if own, ok := limits.Read(ctx, d.server); ok {
			limit, shown = own, true
		}
	}
	// An administrator that has no entry has no limits either.
	if isOrdinary, _ := d.matches(ctx, d.server.Self, syntax.Anything); err != nil || !isOrdinary || limit == 0 || accounts <= limit || listed > limit {
		return nil
	} else if shown {
		return config.Problems{at.Problem("LDAP_ADMIN", "has a size limit of %d entries, and the view has %d people, so varco reconcile will fail; %s", limit, accounts, remedy).AsWarning()}
	}
	return config.Problems{at.Problem("LDAP_ADMIN", "may have the usual size limit of %d entries, which shows only once there are more, and the view has %d people; "+
		"if you have not, %s, and check again after the first load", limit, accounts, remedy).AsWarning()}
}
