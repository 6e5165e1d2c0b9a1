package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"varco/infra/examples"
	"varco/shared/catalogue"
	"varco/shared/terminal"
)

// A sampleCatalogue is an example's catalogue.json.
type sampleCatalogue struct {
	Applications []catalogue.Application
	// Grant is for the person whom the story ends with. Group is the cn that they gain by it.
	Grant struct {
		Application, Group, Reason string
		Days                       int
	}
}

// catalogueScenes returns those that follow the story, if the example has a catalogue.
func (d *Demo) catalogueScenes() ([]scene, error) {
	text, err := d.options.Example.File("catalogue.json")
	var sample sampleCatalogue
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err := errors.Join(err, json.Unmarshal(text, &sample)); err != nil {
		return nil, fmt.Errorf("catalogue.json: %w", err)
	}
	story := d.options.Example.Story
	last := story[len(story)-1].Proofs
	without := last[len(last)-1]
	with := without
	with.Groups = append(slices.Clone(without.Groups), sample.Grant.Group)
	return []scene{
		{
			Step:   examples.Step{Title: "An operator fills the catalogue, and grants " + sample.Grant.Application + " for " + terminal.Count(sample.Grant.Days, "day"), Proofs: []examples.Proof{with}},
			action: func(ctx context.Context) error { return d.fillAndGrant(ctx, sample) }, after: d.showTiles,
		},
		{Step: examples.Step{Title: "The grant ends by itself", Days: sample.Grant.Days + 1, Proofs: []examples.Proof{without}}, after: d.showTiles},
	}, nil
}

func (d *Demo) fillAndGrant(ctx context.Context, sample sampleCatalogue) error {
	for _, a := range sample.Applications {
		if _, err := d.Site.Catalogue.Add(ctx, d.operator().Name, a); err != nil {
			return fmt.Errorf("%s: %w", a.Name, err)
		}
	}
	d.note("app", terminal.Count(len(sample.Applications), "application")+" added")
	login, _, err := d.hero()
	if err != nil {
		return err
	}
	lastDay := d.now().In(d.Site.Config.Zone).AddDate(0, 0, sample.Grant.Days).Format(time.DateOnly)
	effect, err := d.operator().Grant(ctx, sample.Grant.Application, login, lastDay, sample.Grant.Reason)
	if err == nil {
		d.note("grant", effect.String())
	}
	return err
}

// showTiles prints what the console's "My applications" has for the story's person.
func (d *Demo) showTiles(ctx context.Context) error {
	login, _, err := d.hero()
	if err != nil {
		return err
	}
	subject, err := d.Site.Identify(ctx, d.Site.Targets, login)
	if err != nil {
		return err
	}
	shelf, err := d.Site.Catalogue.Shelf(ctx, catalogue.Browser{Subject: subject})
	var names []string
	for _, tile := range shelf.Tiles {
		if names = append(names, tile.Name); tile.Maintenance {
			names[len(names)-1] += " (in maintenance)"
		}
	}
	d.note("tiles", strings.Join(names, ", "))
	return err
}
