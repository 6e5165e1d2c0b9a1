package config

import (
	"cmp"
	"regexp"
	"strings"
	"time"

	"varco/shared/fields"
	"varco/shared/lifecycle"
	"varco/shared/password"
	"varco/shared/secrets"
)

// The kinds of target.
const (
	KindLDAP       = "ldap"
	KindWebService = "webservice"
	KindDatabase   = "database"
	KindSCIM       = "scim"
)

// A Target is one system to keep in step.
type Target struct {
	Position
	Name, Kind string
	Types      []string // the replica types it subscribes to; none is all
	Settings   *Section
	Attributes []Attribute
	Zone       *time.Location

	View          SQL
	Where         SQL
	UserTypes     []string
	KeyColumn     string
	LoginColumn   string
	SearchColumns []string
	SearchView    SQL // where to look them up, if the main view cannot do that by an index

	// A connector that manages groups calls [Target.ReadGroups] or, if the main view names them, sets GroupColumns.
	GroupsView, GroupsWhere SQL
	GroupName               string // the column of GroupsView that names a group
	GroupColumns            []string

	Notices []Notice

	Policy                    lifecycle.Policy
	DisableAfter, DeleteAfter SQL
	BrakeLimit, BrakeChanges  int // of removals and of unannounced changes, in 24 hours; 0 is none
	// Polled says that the view is read every so often, since some of its changes are never announced.
	Polled bool

	PasswordColumns []string          // source columns whose update is a password change
	PasswordEncrypt map[string]string // PASSWORD_ENCRYPT's numbers, to algorithm names
	PasswordRSAKey  secrets.Ref
	PurgeSQL        SQL

	// Uses lists the fields that the settings name. Only those are read.
	Uses []Use
}

// SQL is a setting that holds SQL. It keeps its name, because only the
// database can tell whether it is right.
type SQL struct {
	fields.Template
	Setting string
}

// A Use is a mention of fields, to be checked against the view's columns.
type Use struct {
	Position
	By       string // "attribute mail", "LDAP_SUBCONTEXT_NAME"
	Fields   []string
	Groups   bool // they belong to the groups view
	Optional bool // read if the view has them
	OnInsert bool // only for a new entry

	password bool // by an attribute that holds one
}

// Template reads a setting that is filled from the main view.
func (t *Target) Template(name string) fields.Template {
	template := fields.Parse(t.Settings.String(name))
	t.Uses = append(t.Uses, Use{Position: t.Settings.At(name), By: name, Fields: template.Fields()})
	return template
}

// SQL reads a setting that holds SQL, whose fields come from the main view.
func (t *Target) SQL(name string) SQL {
	template := t.Settings.SQL(name)
	t.Uses = append(t.Uses, Use{Position: t.Settings.At(name), By: name, Fields: template.Fields()})
	return SQL{template, name}
}

// ReadGroups reads the settings SQL_VIEW and SQL_WHERE after prefix. The view names each group in the given column.
func (t *Target) ReadGroups(prefix, column string) {
	view, where := prefix+"_SQL_VIEW", prefix+"_SQL_WHERE"
	t.GroupsView, t.GroupsWhere, t.GroupName = t.SQL(view), t.SQL(where), column
	if len(t.GroupsWhere.Fields()) == 0 {
		t.Settings.Warnf(where, "has no field, so everybody gets the same groups; write one such as PERS_ID = @PERS_ID@")
	}
	t.Uses = append(t.Uses, Use{Position: t.Settings.At(view), By: view, Fields: []string{column}, Groups: true})
}

// Errorf returns a problem of this target at position.
func (t *Target) Errorf(position Position, format string, args ...any) Problem {
	p := position.Errorf(format, args...)
	p.Target = t.Name
	return p
}

// LifeSetting returns the name of a life-cycle setting, such as DISABLE_MODE,
// for this kind of target.
func (t *Target) LifeSetting(suffix string) string {
	if t.Kind == KindLDAP {
		return "LDAP_ENTRY_" + suffix
	}
	return "EPI_" + suffix
}

// Target names end up in queue names, whose alphabet and length are limited.
var targetName = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,31}$`)

func (c *Config) readTarget(s *Section) *Target {
	s.Require("kind", "write ldap, scim, webservice or database")
	t := &Target{
		Position: s.Position,
		Name:     s.target,
		Kind:     s.Choice("kind", KindLDAP, KindSCIM, KindWebService, KindDatabase),
		Types:    s.Names("types"),
		Settings: s.Section("settings"),
		Zone:     c.Zone,
	}
	if !targetName.MatchString(t.Name) {
		s.Report(s.Position.Errorf("a target's name is a letter and up to 31 letters, digits, - or _"))
	}
	c.checkTypes(s, t.Types)
	if t.Kind == "" {
		t.Settings.Dismiss()
	}
	t.readView()
	t.readLifeCycle()
	t.readBrake(len(c.Watch) > 0)
	t.Polled = c.Schedule.Every > 0
	for _, item := range attributeRows(s) {
		t.readAttribute(item)
	}
	t.readPasswords(s.Section("password_encrypt"))
	for _, item := range s.sections("notices") {
		t.readNotice(item)
	}
	if len(t.Notices) > 0 && c.Mail == nil {
		s.Errorf("notices", "need a mail server; add mail: {url: smtp://HOST, from: ADDRESS} at the top of the file")
	}
	return t
}

func (t *Target) readView() {
	s := t.Settings
	s.Require("EPI_SQL_VIEW", "name the view that has one row per person")
	t.View = t.SQL("EPI_SQL_VIEW")
	t.Where = t.SQL("EPI_SQL_WHERE")
	t.SearchView = t.SQL("EPI_SEARCH_VIEW")
	t.UserTypes = s.Names("EPI_USER_TYPES")
	t.KeyColumn = strings.ToUpper(cmp.Or(s.String("EPI_KEY_COLUMN"), "PERS_ID"))
	t.LoginColumn = strings.ToUpper(cmp.Or(s.String("EPI_LOGIN_COLUMN"), "USER_ID"))
	if t.SearchColumns = s.Names("EPI_SEARCH_COLUMNS"); t.SearchColumns == nil {
		t.SearchColumns = []string{"COD_FIS", "MATRICOLA", t.LoginColumn}
	}
	use := func(name string, optional bool, columns ...string) {
		t.Uses = append(t.Uses, Use{Position: s.At(name), By: name, Fields: columns, Optional: optional})
	}
	use("EPI_KEY_COLUMN", false, t.KeyColumn)
	use("EPI_LOGIN_COLUMN", !s.Has("EPI_LOGIN_COLUMN"), t.LoginColumn)
	use("EPI_SEARCH_COLUMNS", !s.Has("EPI_SEARCH_COLUMNS"), t.SearchColumns...)
	use("EPI_USER_TYPES", t.UserTypes == nil, "USER_TYPE")
}

// maxDelay is a century: a longer grace is a date typed in the wrong place.
const maxDelay = 36500

func (t *Target) readLifeCycle() {
	s := t.Settings
	mode, delay := t.LifeSetting("DISABLE_MODE"), t.LifeSetting("DISABLE_DELAY")
	t.DisableAfter = t.SQL(t.LifeSetting("DISABLE_AFTER"))
	t.DeleteAfter = t.SQL(t.LifeSetting("DELETE_AFTER"))
	t.Policy = lifecycle.Policy{Delay: s.Int(delay, 0), HasRule: !t.DisableAfter.IsZero(), Zone: t.Zone}
	if t.Policy.Delay > maxDelay {
		s.Errorf(delay, "is over %d; it counts days", maxDelay)
	}
	switch s.Choice(mode, "disable", "delete") {
	case "disable":
		t.Policy.Final = lifecycle.Disabled
	case "delete":
		t.Policy.Final = lifecycle.Deleted
	default:
		if !s.Has(mode) && t.Kind != "" { // without a kind, the setting's name is not known
			s.Warnf(mode, "is not set, so Varco never disables or deletes anyone here; write disable or delete")
		}
	}
	if !t.DeleteAfter.IsZero() && t.Policy.Final != lifecycle.Disabled {
		s.Errorf(t.DeleteAfter.Setting, "deletes accounts that were disabled first; set %s to disable", mode)
	}
}

func (t *Target) readBrake(watched bool) {
	t.BrakeLimit = t.Settings.Int("EPI_BRAKE_LIMIT", 200)
	if watched { // otherwise nothing can be announced
		t.BrakeChanges = t.BrakeLimit
	}
	t.BrakeChanges = t.Settings.Int("EPI_BRAKE_CHANGES", t.BrakeChanges)
}

func (t *Target) readPasswords(numbers *Section) {
	s := t.Settings
	t.PasswordEncrypt = map[string]string{}
	for _, number := range numbers.Keys() {
		name := numbers.String(number)
		if !password.KnownAlgorithm(name) {
			numbers.Errorf(number, "maps to %q, which is no password algorithm; see docs/passwords.md", name)
		}
		t.PasswordEncrypt[number] = name
	}
	t.PurgeSQL = t.SQL("EPI_PASSWORD_PURGE_SQL")
	t.PasswordRSAKey = s.PEM("LDAP_PASSWORD_RSA_KEY")
	t.PasswordColumns = s.Names("EPI_PASSWORD_COLUMNS")
}
