package catalogue_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"varco/shared/catalogue"
	"varco/shared/ledger"
	"varco/shared/sandbox/sandboxtest"
	"varco/shared/site/sitetest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// A school has the published application Lab, for its group lab, on 1 March 2040.
type school struct{ *sitetest.Site }

func newSchool(t *testing.T, people int, c sitetest.School) school {
	t.Helper()
	t.Parallel()
	s := school{c.Open(t, people)}
	s.At("2040-03-01 12:00")
	s.add(catalogue.Application{Name: "Lab", Target: "students", Group: "cn=lab,ou=Groups"})
	return s
}

// add publishes an application, unless it has another state.
func (s school) add(a catalogue.Application) {
	s.T.Helper()
	if a.URL = "https://" + strings.ToLower(strings.ReplaceAll(a.Name, " ", "-")) + ".example"; a.State == "" {
		a.State = catalogue.Published
	}
	if a.Categories == nil {
		a.Categories = []string{"Education"}
	}
	_, err := s.Catalogue.Add(s.T.Context(), "test", a)
	s.Must(err)
}

func (s school) edit(name string, change func(*catalogue.Application)) error {
	_, err := s.Catalogue.Edit(s.T.Context(), "test", name, func(a *catalogue.Application) error {
		change(a)
		return nil
	})
	return err
}

func (s school) expectRefusal(err error, objection catalogue.Objection, words string) {
	s.T.Helper()
	if refusal, ok := errors.AsType[*catalogue.RefusalError](err); !ok || refusal.Objection != objection || !strings.Contains(refusal.Reason, words) {
		s.T.Errorf("got %v, want a refusal of kind %d with %q", err, objection, words)
		return
	}
	if log := s.log(true); len(log) == 0 || log[0].Detail != err.Error() {
		s.T.Errorf("the log lacks the refusal %q: %+v", err, log)
	}
}

func (s school) log(onlyRefused bool) []catalogue.Operation {
	log, err := s.Catalogue.Log(s.T.Context(), "", onlyRefused, ledger.Page{})
	s.Must(err)
	return log
}

func (s school) show(name string) catalogue.Listed {
	s.T.Helper()
	a, err := s.Catalogue.Find(s.T.Context(), name, catalogue.Filter{})
	s.Must(err)
	listed, err := s.Catalogue.Show(s.T.Context(), a)
	s.Must(err)
	return listed
}

func (s school) expectHolders(name string, want ...string) {
	s.T.Helper()
	var got []string
	for _, h := range s.show(name).Holders() {
		got = append(got, h.Login+" "+h.How())
	}
	if !slices.Equal(got, want) {
		s.T.Errorf("%s is held %q, want %q", name, got, want)
	}
}

func (s school) expectTiles(b catalogue.Browser, want ...string) []catalogue.Tile {
	s.T.Helper()
	shelf, err := s.Catalogue.Shelf(s.T.Context(), b)
	s.Must(err)
	var got []string
	for _, tile := range shelf.Tiles {
		got = append(got, tile.Name)
	}
	if !slices.Equal(got, want) {
		s.T.Fatalf("%+v has the tiles %q, want %q", b, got, want)
	}
	return shelf.Tiles
}

func TestWhatCannotBeAnApplicationIsRefusedAndLogged(t *testing.T) {
	s := newSchool(t, 0, sitetest.School{})
	s.Add("cn=admins,ou=Groups", map[string][]string{"objectClass": {"groupOfUniqueNames"}, "uniqueMember": {s.BaseDN}})
	type application = catalogue.Application
	for words, spoil := range map[string]func(*application){
		"must be http or https":     func(a *application) { a.URL = "javascript:alert(1)" },
		"with a host":               func(a *application) { a.URL = "https:///path" },
		"no spaces":                 func(a *application) { a.URL = "https://a.example/x y" },
		"holds a login":             func(a *application) { a.URL = "https://me:Segreta@a.example" },
		"a letter or a digit":       func(a *application) { a.Name = ".." },
		"may have no /":             func(a *application) { a.Name = "a/b" },
		"the limit is 100":          func(a *application) { a.Name = strings.Repeat("è", 101) },
		"cannot be seen":            func(a *application) { a.Description = "abc\u202edef" },
		"not UTF-8":                 func(a *application) { a.Family = "\xff" },
		"from 1 to 20 categories":   func(a *application) { a.Categories = []string{" , "} },
		"is not a state":            func(a *application) { a.State = "open" },
		"is not a language":         func(a *application) { a.Language = "italiano!" },
		"have no target":            func(a *application) { a.Target = "staff" },
		"name that target too":      func(a *application) { a.Group = "cn=lab,ou=Groups" },
		"is not among the groups":   func(a *application) { a.Target, a.Group = "students", "cn=lab,ou=Other" },
		"write the group's DN":      func(a *application) { a.Target, a.Group = "students", "lab" },
		"not one that Varco manage": func(a *application) { a.Target, a.Group = "students", "cn=admins,ou=Groups" },
	} {
		a := application{Name: "Wiki", URL: "https://wiki.example", Categories: []string{"Education"}}
		spoil(&a)
		_, err := s.Catalogue.Add(t.Context(), "test", a)
		s.expectRefusal(err, catalogue.Invalid, words)
	}
	_, err := s.Catalogue.Add(t.Context(), "test", application{Name: " LAB ", URL: "http://lab.example", Categories: []string{"x"}})
	s.expectRefusal(err, catalogue.Conflict, "already")
	s.expectRefusal(s.edit("Lap", func(*application) {}), catalogue.Unknown, "did you mean Lab?")
	s.Expect(`SELECT name FROM varco.application`, "Lab")
	if strings.Contains(s.Stored(), "Segreta") {
		t.Error("the password in a URL was stored")
	}
}

func TestAnEditIsLoggedWithWhatItChangedAndLosesToOneInBetween(t *testing.T) {
	s := newSchool(t, 0, sitetest.School{})
	s.Must(s.edit("lab", func(a *catalogue.Application) {
		a.Name, a.Categories = "Łab'); --", []string{"Research, research", "Città"}
	}))
	if got, want := s.log(false)[0].Detail, `name "Łab'); --", was "Lab"; categories "Research, Città", was "Education"`; got != want {
		t.Errorf("the log has %s, want %s", got, want)
	}
	err := s.edit("łab'); --", func(a *catalogue.Application) {
		s.Must(s.edit(a.Name, func(a *catalogue.Application) { a.Description = "the other's" }))
		a.Family = "mine"
	})
	s.expectRefusal(err, catalogue.Conflict, "somebody else")
	s.Expect(`SELECT description || family FROM varco.application`, "the other's")
	s.Expect(`SELECT action FROM varco.audit ORDER BY id`, "add edit edit")
}

func TestEachPersonSeesWhatTheyMayUseAndNoDraft(t *testing.T) {
	s := newSchool(t, 4, sitetest.School{})
	s.add(catalogue.Application{Name: "Guida", Family: "guide", Language: "it", Description: "Università"})
	s.add(catalogue.Application{Name: "Guide", Family: "Guide", Language: "en"})
	s.add(catalogue.Application{Name: "Mail", Target: "students", State: catalogue.Maintenance, Categories: []string{"Office", "Education"}})
	s.add(catalogue.Application{Name: "Secret", State: catalogue.Draft})
	s.Change(`INSERT INTO membership VALUES (2, 'LAB'), (4, 'lab'); UPDATE person SET disable_flg = true WHERE pers_id = 4`)
	s.grant("u3", "2040-03-31")

	s.expectTiles(catalogue.Browser{}, "Guida")
	s.expectTiles(catalogue.Browser{Subject: "99"}, "Guida")
	s.expectTiles(catalogue.Browser{Subject: "4"}, "Guida")
	if tiles := s.expectTiles(catalogue.Browser{Subject: "1", Languages: "de, en-GB;q=0.8"}, "Guide", "Mail"); tiles[0].Versions[0].Name != "Guida" || !tiles[1].Maintenance {
		t.Errorf("the tiles are %+v", tiles)
	}
	byView, granted := s.expectTiles(catalogue.Browser{Subject: "2"}, "Guida", "Lab", "Mail"), s.expectTiles(catalogue.Browser{Subject: "3"}, "Guida", "Lab", "Mail")
	if !byView[1].Until.IsZero() || granted[1].Until.IsZero() {
		t.Errorf("by the view it ends at %v, and by a grant at %v", byView[1].Until, granted[1].Until)
	}
	s.expectTiles(catalogue.Browser{Subject: "2", Text: "UNIVERSITA", Languages: "en"}, "Guide")
	s.expectTiles(catalogue.Browser{Subject: "2", Category: "office"}, "Mail")
	s.expectTiles(catalogue.Browser{Subject: "2", Text: "secret"})

	all, err := s.Catalogue.List(t.Context(), catalogue.Filter{})
	s.Must(err)
	survey, err := s.Catalogue.Survey(t.Context(), all)
	s.Must(err)
	if public, students := survey.Catalogues[0], survey.Catalogues[1]; public.Applications != 3 || public.People != nil || students.Applications != 2 || *students.People != 3 {
		t.Errorf("the counts are %+v", survey.Catalogues)
	}
	s.expectHolders("Lab", "u3 by a grant", "u2 by the view")
}

func TestABadRowOrABrokenViewHidesNoGrant(t *testing.T) {
	s := newSchool(t, 3, sitetest.School{})
	s.Change(`INSERT INTO membership VALUES (1, 'lab'), (2, 'lab')`)
	s.grant("u3", "2040-03-31")
	s.Exec(`CREATE OR REPLACE VIEW v_group AS SELECT pers_id, name, 'cn=' || name || repeat('', 1 / (pers_id - 2)) || ',ou=Groups' AS dn FROM membership`)
	s.expectHolders("Lab", "u3 by a grant", "u1 by the view")

	s.Exec(`DROP VIEW v_group`)
	if access := s.show("Lab").Access; access.Unknown == "" || access.People != 1 {
		t.Errorf("with no view, the access is %+v", access)
	}
	shelf, err := s.Catalogue.Shelf(t.Context(), catalogue.Browser{Subject: "3"})
	if err != nil || len(shelf.Tiles) != 1 || !shelf.Incomplete {
		t.Errorf("with no view, the shelf is %+v, %v", shelf, err)
	}
}

func TestRemovingAnApplicationWithGrantsNeedsAYes(t *testing.T) {
	s := newSchool(t, 3, sitetest.School{})
	s.Change(`INSERT INTO membership VALUES (3, 'lab')`)
	s.grant("u1", "2040-03-31")
	s.grant("u2", "2040-03-31")
	_, err := s.Catalogue.Remove(t.Context(), "test", "Lab", 1)
	s.expectRefusal(err, catalogue.Conflict, "has 2 grants")
	s.Settle()
	s.ExpectGroups("(uid=u1)", "all", "lab")

	if revoked, err := s.Catalogue.Remove(t.Context(), "test", "Lab", math.MaxInt); err != nil || revoked != 2 {
		t.Fatalf("it revoked %d, %v", revoked, err)
	}
	s.Settle()
	s.ExpectGroups("(uid=u1)", "all")
	s.ExpectGroups("(uid=u3)", "all", "lab")
	s.Expect(`SELECT count(*) FROM varco.app_grant`, "0")
}
