package catalogue

import (
	"context"
	"slices"
	"time"

	"golang.org/x/text/language"

	"varco/shared/deliver"
)

// A Tile is all that a person is shown of an application: nothing of groups, reasons or other people.
type Tile struct {
	Name        string    `json:"name"`
	Description string    `json:"description,omitempty"`
	URL         string    `json:"url"`
	Categories  []string  `json:"categories"`
	Language    string    `json:"language,omitempty"`
	Maintenance bool      `json:"maintenance"`
	Until       time.Time `json:"until,omitzero"`     // if only a grant gives it
	Versions    []Tile    `json:"versions,omitempty"` // the others of its family
}

// A Shelf is what one visitor may use.
type Shelf struct {
	Tiles      []Tile   `json:"applications"`
	Categories []string `json:"categories"` // also of those that the search has left out
	// Incomplete says that a view could not be read, so that some may be missing.
	Incomplete bool `json:"incomplete,omitempty"`
}

// A Browser is somebody who looks for applications.
type Browser struct {
	Subject        string // empty for somebody who is not known, and sees only the public ones
	Text, Category string
	Languages      string // as in the header Accept-Language
}

// Shelf returns the applications that are not drafts and that b may use, with one tile for each family.
func (c *Catalogue) Shelf(ctx context.Context, b Browser) (Shelf, error) {
	all, err := c.List(ctx, Filter{HideDrafts: true, Public: b.Subject == ""})
	if err != nil {
		return Shelf{}, err
	}
	shelf := Shelf{Tiles: []Tile{}}
	var usable []Application
	standings, until := map[string]*standing{}, map[string]time.Time{}
	for _, a := range all {
		if a.Target != "" && standings[a.Target] == nil {
			standings[a.Target] = c.standing(ctx, a.Target, b.Subject)
			shelf.Incomplete = shelf.Incomplete || standings[a.Target].unread
		}
		if end, may := standings[a.Target].mayUse(a); may {
			usable, until[a.id] = append(usable, a), end
		}
	}
	shelf.Categories = append([]string{}, Categories(usable)...)
	for _, family := range families(usable) {
		if slices.ContainsFunc(family, Filter{Text: b.Text, Category: b.Category}.Matches) {
			shelf.Tiles = append(shelf.Tiles, tileOf(family, until, b.Languages))
		}
	}
	slices.SortFunc(shelf.Tiles, func(a, b Tile) int { return byName(a.Name, b.Name) })
	return shelf, nil
}

// A standing is what one person has on one target.
type standing struct {
	target *deliver.Planner
	inUse  bool
	unread bool
	groups map[string]time.Time // by key, with the end of the last grant unless the view gives it
	over   map[string]bool      // the groups of grants that have ended
	kept   deliver.Member       // the entry of somebody who has left the view, and keeps its groups during grace
}

// lookTime is how long a page waits for one view.
const lookTime = 4 * time.Second

func (c *Catalogue) standing(ctx context.Context, target, subject string) *standing {
	s := &standing{target: c.Targets[target], groups: map[string]time.Time{}, over: map[string]bool{}}
	if s.target == nil {
		return s
	}
	brief, cancel := context.WithTimeout(ctx, lookTime)
	defer cancel()
	jobs, err := s.target.Look(brief, []string{subject}, c.Now())
	grants, grantsErr := c.GrantsTo(ctx, target, subject)
	if len(jobs) == 0 || grantsErr != nil {
		s.unread = true
		return s
	}
	j := jobs[0]
	s.inUse = j.Known.EntryID != "" && !j.Known.State.Removed() && !j.State.Removed()
	s.unread = s.inUse && (err != nil || j.Err != nil)
	for _, g := range grants {
		if group, err := groupKey(s.target, g.Group); err == nil && !g.Over {
			s.groups[group] = g.Until
		} else if err == nil {
			s.over[group] = true
		}
	}
	if grouper, ok := s.target.Connector.(deliver.Grouper); ok {
		for _, group := range grouper.GroupKeys(j.Row, j.Groups) {
			s.groups[group] = time.Time{}
		}
		if s.inUse && !s.unread && j.Row == nil {
			s.unread = !s.readEntry(brief, subject)
		}
	}
	return s
}

// readEntry leaves a target that is down to its probe.
func (s *standing) readEntry(ctx context.Context, subject string) (ok bool) {
	if health, err := s.target.Ledger.Health(ctx, s.target.Target.Name); err != nil || health.Down() {
		return false
	}
	return s.target.Sweep(ctx, []string{subject}, s.target.Now(), func(jobs []*deliver.Job) error {
		s.kept, _ = jobs[0].Plan.Writes.(deliver.Member)
		return jobs[0].Err
	}) == nil
}

// mayUse needs no standing for a public application.
func (s *standing) mayUse(a Application) (until time.Time, may bool) {
	if a.Target == "" || !s.inUse || a.Group == "" {
		return time.Time{}, a.Target == "" || s.inUse
	}
	group, err := groupKey(s.target, a.Group)
	until, may = s.groups[group]
	return until, err == nil && (may || s.kept != nil && s.kept.IsIn(group) && !s.over[group])
}

// families puts the versions of an application together. One of no family stands alone.
func families(applications []Application) (all [][]Application) {
	places := map[string]int{}
	for _, a := range applications {
		if i, ok := places[key(a.Family)]; ok && a.Family != "" {
			all[i] = append(all[i], a)
		} else {
			places[key(a.Family)], all = len(all), append(all, []Application{a})
		}
	}
	return all
}

// tileOf shows the version in the visitor's language, or else the first.
func tileOf(family []Application, until map[string]time.Time, languages string) Tile {
	tiles, tags := make([]Tile, len(family)), make([]language.Tag, len(family))
	for i, a := range family {
		tags[i] = language.Make(a.Language)
		tiles[i] = Tile{
			Name: a.Name, Description: a.Description, URL: a.URL, Categories: a.Categories, Language: a.Language,
			Maintenance: a.State == Maintenance, Until: until[a.id],
		}
	}
	_, best := language.MatchStrings(language.NewMatcher(tags), languages)
	tile := tiles[best]
	tile.Versions = slices.Delete(tiles, best, best+1)
	return tile
}
