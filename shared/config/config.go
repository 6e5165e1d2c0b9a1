// Package config reads the settings file. It knows the settings that every
// target shares; each connector reads its own from [Target.Settings].
package config

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
	_ "time/tzdata" // Lambda and Windows have no zone files

	"varco/shared/fields"
	"varco/shared/secrets"
	"varco/shared/textfile"
)

// MaxFileSize is the largest settings file that is read.
const MaxFileSize = 1 << 20

// Config is the settings file.
type Config struct {
	Dir  string   // where relative paths start
	Root *Section // for the positions of top-level keys

	Database      secrets.Ref // a URL, or RDS's JSON
	DatabaseLogin secrets.Ref // JSON with username and password, which override Database's
	DatabaseCA    secrets.Ref
	SecretKey     secrets.Ref
	PasswordKey   secrets.Ref
	Zone          *time.Location
	MaxRecords    int // changes a dispatcher run takes; 0 is no limit
	HistoryDays   int
	Schedule      Schedule
	Watch         []Watch
	Targets       []*Target
	Console       *Console // nil unless people sign in
	Mail          *Mail    // nil if none is sent
	References    []Reference

	file     string
	getenv   func(string) string
	sections []*Section
	problems Problems
	watched  watchedTypes
	referred referred
}

// A Watch says that changes to a table concern certain subjects.
type Watch struct {
	Position
	Table, Type string
	Key         []string        // the columns that identify a row
	Column      string          // the column that holds the subject, or
	Lookup      fields.Template // a SELECT that gives any number of subjects
}

// installedPath is where the packages' service has its settings.
const installedPath = "/etc/varco/varco.yaml"

// Path returns the settings file to read: given, else VARCO_CONFIG, else varco.yaml.
// If there is none in the working directory, the installed service's stands in for it.
func Path(given string) string {
	if named := cmp.Or(given, os.Getenv("VARCO_CONFIG")); named != "" {
		return named
	}
	if _, err := os.Lstat("varco.yaml"); err != nil {
		if _, err := os.Stat(installedPath); err == nil {
			return installedPath
		}
	}
	return "varco.yaml"
}

// Read reads the file as far as it can. Once the connectors have read their
// settings too, [Config.Problems] tells whether the result can be used.
// A nil getenv is the process's environment.
func Read(path string, getenv func(string) string) *Config {
	c := &Config{Dir: filepath.Dir(path), Zone: time.UTC, file: path, getenv: getenv, referred: newReferred()}
	text, err := textfile.Read(path, MaxFileSize)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		c.report(c.at(0).Errorf("no such settings file; name yours with --config or VARCO_CONFIG, or write one with varco init"))
	case err != nil:
		c.report(c.at(0).Errorf("%v", err))
	default:
		if node := c.parseYAML(text); node != nil {
			c.readRoot(c.section(node, node.Line, "", "the settings file"))
		}
	}
	return c
}

// Problems returns every error and warning found so far, unknown keys included.
func (c *Config) Problems() Problems {
	return slices.Concat(c.problems, c.passwordLeaks(), c.unknownKeys()).Sorted()
}

// TargetNames returns the targets' names in the file's order.
func (c *Config) TargetNames() []string {
	names := make([]string, len(c.Targets))
	for i, t := range c.Targets {
		names[i] = t.Name
	}
	return names
}

func (c *Config) at(line int) Position { return Position{File: c.file, Line: line} }
func (c *Config) report(p Problem)     { c.problems = append(c.problems, p) }

func (c *Config) readRoot(root *Section) {
	c.Root = root
	root.Require("database", "add database: env:DATABASE_URL")
	root.Require("secret_key", "add secret_key: env:VARCO_SECRET_KEY, a long random string")
	root.Require("targets", "add at least one system to keep in step")
	c.Database = root.Secret("database")
	c.DatabaseLogin = root.Secret("database_login")
	c.DatabaseCA = root.PEM("database_ca")
	c.SecretKey = root.Secret("secret_key")
	c.PasswordKey = root.Secret("password_key")
	c.MaxRecords = root.Int("max_records", 0)
	c.HistoryDays = root.Int("history_days", 90)
	c.Schedule = readSchedule(root)
	c.Console = readConsole(root)
	c.Mail = readMail(root)

	name := root.String("timezone")
	switch zone, err := time.LoadLocation(name); {
	case name == "":
		root.Warnf("timezone", "is not set, so days end at midnight UTC; add one such as Europe/Rome")
	case err != nil || name == "Local":
		root.Errorf("timezone", "%q is not a time zone; write an IANA name such as Europe/Rome", name)
	default:
		c.Zone = zone
	}

	for _, item := range root.sections("watch") {
		c.Watch = append(c.Watch, readWatch(item))
	}
	targets := root.Section("targets")
	if root.Has("targets") && len(targets.Keys()) == 0 {
		root.Errorf("targets", "names no target; add at least one")
	}
	for _, key := range targets.Keys() {
		c.Targets = append(c.Targets, c.readTarget(c.section(targets.node(key), targets.At(key).Line, strings.ToLower(key), "a target")))
	}
}

var identifier = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_$]*$`)

func readWatch(s *Section) Watch {
	s.Require("table", "name the table to watch")
	s.Require("type", "name the kind of change, such as PERSON")
	s.Require("subject", "name the column that holds the person's key, or write a SELECT that finds it")
	w := Watch{Position: s.Position, Table: s.String("table"), Type: strings.ToUpper(s.String("type")), Key: s.Names("key")}
	switch subject := s.String("subject"); {
	case identifier.MatchString(subject):
		w.Column = strings.ToUpper(subject)
	case subject != "":
		w.Lookup = s.SQL("subject")
	}
	return w
}
