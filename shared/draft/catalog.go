package draft

import (
	"context"
	_ "embed"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/jackc/pgx/v5"

	"varco/shared/draft/internal/lineage"
	"varco/shared/internal/sift"
	"varco/shared/postgres"
)

var (
	//go:embed candidates.sql
	candidatesSQL string
	//go:embed relations.sql
	relationsSQL string
	//go:embed names.sql
	namesSQL string
	//go:embed functions.sql
	functionsSQL string
)

// A candidate is a relation that --view may mean.
type candidate struct {
	OID                       lineage.OID
	Schema, Name, SQL         string
	Visible, Readable, IsView bool
	Owner                     string
}

// A view is what the catalogues say of the one that the settings are for.
type view struct {
	*lineage.Relation
	lineage   *lineage.Lineage
	catalog   *lineage.Catalog
	functions []string // of the site's own, which may read more tables
	readable  bool
	owner     string
}

func describe(ctx context.Context, db *postgres.DB, name string) (*view, error) {
	candidates, err := postgres.Collect(ctx, db, pgx.RowToStructByPos[candidate], candidatesSQL)
	if err != nil {
		return nil, err
	}
	found, err := pick(name, candidates)
	if err != nil {
		return nil, blame("view", err)
	}
	v := &view{catalog: &lineage.Catalog{Relations: map[lineage.OID]*lineage.Relation{}}, readable: found.Readable, owner: found.Owner}
	if err := db.Scan(ctx, namesSQL, nil, &v.catalog.Operators, &v.catalog.Functions, &v.catalog.Types, &v.catalog.Bodies); err != nil {
		return nil, err
	}
	if err := v.load(ctx, db, found.OID); err != nil {
		return nil, err
	}
	if v.Relation = v.catalog.Relations[found.OID]; v.Relation == nil {
		return nil, refusef("%s has just been dropped; create it again", found.SQL)
	}
	if v.functions, err = postgres.Collect(ctx, db, pgx.RowTo[string], functionsSQL, slices.Collect(maps.Keys(v.catalog.Relations))); err != nil {
		return nil, err
	}
	if v.lineage, err = lineage.Trace(v.catalog, v.Relation); err != nil {
		return nil, refusef("%w; mend the view, or write the settings by hand", err)
	}
	return v, nil
}

// load adds relations to the catalog, with all that they name.
func (v *view) load(ctx context.Context, db *postgres.DB, oids ...lineage.OID) error {
	relations, err := postgres.Collect(ctx, db, pgx.RowToAddrOfStructByPos[lineage.Relation], relationsSQL, oids)
	for _, r := range relations {
		if v.catalog.Relations[r.OID] == nil {
			v.catalog.Relations[r.OID] = r
		}
	}
	return err
}

// pick finds the relation that a name means: as SQL would, or else the only one that it is like
// but for capitals, the quotes that a shell has eaten, or a schema that is not on the search path.
func pick(name string, candidates []candidate) (candidate, error) {
	bare := strings.ReplaceAll(name, `"`, "")
	folded := bare
	if bare == name {
		folded = strings.ToLower(name)
	}
	for _, is := range []func(candidate) bool{
		func(c candidate) bool {
			return c.SQL == name || c.Visible && c.Name == folded || c.Schema+"."+c.Name == folded
		},
		func(c candidate) bool { return c.Name == bare || c.Schema+"."+c.Name == bare },
		func(c candidate) bool {
			return strings.EqualFold(c.Name, bare) || strings.EqualFold(c.Schema+"."+c.Name, bare)
		},
	} {
		switch matches := sift.Where(candidates, is); len(matches) {
		case 0:
		case 1:
			return matches[0], nil
		default:
			return candidate{}, refusef("%s may mean %s; give one of them to --view", name, namesOf(matches))
		}
	}
	distance := func(c candidate) int {
		return min(levenshtein.ComputeDistance(strings.ToLower(c.Name), strings.ToLower(bare)), levenshtein.ComputeDistance(strings.ToLower(c.SQL), strings.ToLower(bare)))
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return distance(a) - distance(b) })
	isNear := func(c candidate) bool {
		return distance(c) <= max(2, len(bare)/3) || strings.Contains(strings.ToLower(c.Name), strings.ToLower(bare))
	}
	if near := sift.Where(candidates, isNear); near != nil {
		return candidate{}, refusef("the database has no view %s; did you mean %s?", name, namesOf(near))
	} else if views := sift.Where(candidates, func(c candidate) bool { return c.IsView }); views != nil {
		return candidate{}, refusef("the database has no view %s; give --view one that it has, such as %s", name, namesOf(views))
	}
	return candidate{}, refusef("the database has no view %s, nor any other; check the database's name, or CREATE VIEW with one row for each person", name)
}

func namesOf(candidates []candidate) string {
	const most = 5
	var names []string
	for _, c := range candidates[:min(len(candidates), most)] {
		names = append(names, c.SQL)
	}
	return strings.Join(names, " or ")
}
