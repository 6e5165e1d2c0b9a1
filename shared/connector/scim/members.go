package scim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"varco/shared/connector/internal/web"
	"varco/shared/connector/record"
	"varco/shared/deliver"
)

// mostMembers is how many AWS lets one request change. A service that takes fewer gets halves.
const mostMembers = 100

// writeGroups makes all the jobs' joins, and then their leaves.
func (w *writer) writeGroups(ctx context.Context, jobs []*deliver.Job) {
	joining, names, leaving := map[string][]*deliver.Job{}, map[string]string{}, map[group][]*deliver.Job{}
	for _, j := range jobs {
		for _, name := range changeOf(j).join {
			joining[fold(name)], names[fold(name)] = append(joining[fold(name)], j), name
		}
		for _, g := range changeOf(j).leave {
			leaving[g] = append(leaving[g], j)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(joining)) {
		var g group
		err := w.watched(ctx, func() (err error) {
			g, err = w.groupNamed(ctx, names[key], joining[key])
			return err
		})
		if failInGroup(joining[key], names[key], err); err == nil {
			w.changeMembers(ctx, g, joining[key], addition)
		}
	}
	for _, g := range slices.SortedFunc(maps.Keys(leaving), func(a, b group) int { return strings.Compare(a.id, b.id) }) {
		var form func([]string) []operation
		err := w.watched(ctx, func() (err error) {
			form, err = w.removalForm(ctx, g)
			return err
		})
		if failInGroup(leaving[g], g.name, err); err == nil {
			w.changeMembers(ctx, g, leaving[g], form)
		}
	}
}

// watched does work unless the service is down. A refusal of one group, or of all, ends no batch: users must still be ended.
func (w *writer) watched(ctx context.Context, work func() error) error {
	if err := cmp.Or(w.watch.Stopped(), ctx.Err()); err != nil {
		return err
	}
	switch err := work(); {
	case deliver.DoubtOf(err) != nil:
		return deliver.FaultOf(err)
	case deliver.Down.Is(err) && answered(err, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusNotImplemented):
		return deliver.Busy.Errorf("%v", err)
	default:
		return w.watch.Note(err)
	}
}

func failInGroup(jobs []*deliver.Job, name string, err error) {
	if err == nil {
		return
	}
	fault := *deliver.FaultOf(err)
	if fault.Kind != deliver.Down {
		fault.Err = fault.Kind.Errorf("the group %s: %w", asJSON(name), fault.Err).Err
	}
	for _, j := range jobs {
		if j.Err == nil || deliver.Wrong.Is(j.Err) && fault.Kind != deliver.Wrong { // what waiting can mend must be tried again
			j.Err = &fault
		}
	}
}

// groupNamed returns the group, which it creates if it is missing. Names need not be unique there, so one worker at a time looks again and creates.
func (w *writer) groupNamed(ctx context.Context, name string, joining []*deliver.Job) (g group, err error) {
	var found []resource
	find := func() {
		if found, err = w.search(ctx, groups, displayName, name); len(found) > 0 {
			g = groupOf(slices.MinFunc(found, func(a, b resource) int { return strings.Compare(a.text("id"), b.text("id")) }))
		}
	}
	if find(); len(found) > 1 {
		for _, j := range joining {
			j.Plan.Warnings = append(j.Plan.Warnings, "several groups are called "+asJSON(name)+", and Varco fills only one; remove the others")
		}
	}
	if err != nil || g.id != "" {
		return g, err
	}
	guardErr := w.guard(ctx, map[string]bool{w.entryID(fold(name)): true}, func() {
		if find(); err == nil && g.id == "" {
			g, err = w.createGroup(ctx, name)
		}
	})
	return g, cmp.Or(guardErr, err)
}

// A madeGroup is one that searches may not find yet. It has no id if the answer was lost.
type madeGroup struct {
	group
	at time.Time
}

func (w *writer) createGroup(ctx context.Context, name string) (g group, err error) {
	kept, _ := w.made.Load(fold(name))
	if last, _ := kept.(madeGroup); time.Since(last.at) < searchLag && last.id == "" {
		return g, deliver.Busy.Errorf("it may just have been made, and searches do not find it yet; it will be tried again")
	} else if time.Since(last.at) < searchLag {
		if err := w.get(ctx, request{endpoint: groups, id: last.id}, new(resource)); !answered(err, http.StatusNotFound) {
			return last.group, err
		}
	}
	g, err = w.postGroup(ctx, name)
	if err == nil || deliver.Lost.Is(err) || errors.Is(err, web.ErrSilent) {
		w.made.Store(fold(name), madeGroup{g, time.Now()})
	}
	return g, err
}

func (w *writer) postGroup(ctx context.Context, name string) (group, error) {
	made, err := w.create(ctx, "it", request{endpoint: groups, body: resource{"schemas": []string{groupSchema}, displayName: name}})
	if answered(err, http.StatusConflict) {
		return group{}, deliver.Stale.Errorf("%v", err)
	}
	return groupOf(made), err
}

// changeMembers names each member by value, in requests of the size that the service takes. One who is refused fails alone.
func (w *writer) changeMembers(ctx context.Context, g group, jobs []*deliver.Job, form func(ids []string) []operation) {
	for some := range slices.Chunk(jobs, mostMembers) {
		done := 0
		err := record.Isolate(some, func(part []*deliver.Job) error {
			ids := make([]string, len(part))
			for i, j := range part {
				ids[i] = changeOf(j).user.id
			}
			var refusal error
			err := w.watched(ctx, func() error {
				_, refusal = w.send(ctx, request{method: http.MethodPatch, endpoint: groups, id: g.id, body: patchOf(form(ids))})
				return refusal
			})
			if answered(refusal, http.StatusForbidden) { // which is about the group, so halves would fare no better
				failInGroup(part, g.name, err)
			} else if err != nil {
				return err
			}
			done += len(part)
			return nil
		}, func(j *deliver.Job, err error) {
			failInGroup([]*deliver.Job{j}, g.name, err)
			done++
		})
		failInGroup(some[done:], g.name, err)
	}
}

// Neither form of removal is ever made without an id: a remove with no filter and no value empties the group.

func addition(ids []string) []operation { return []operation{{"add", members, byValue(ids)}} }

func removalByList(ids []string) []operation { return []operation{{"remove", members, byValue(ids)}} }

func removalByPath(ids []string) (operations []operation) {
	for _, id := range ids {
		operations = append(operations, operation{"remove", members + "[" + equals("value", id) + "]", nil})
	}
	return operations
}

func byValue(ids []string) (values []resource) {
	for _, id := range ids {
		values = append(values, resource{"value": id})
	}
	return values
}

// removalForm returns the one that the service takes, for a group that is known to have members. AWS's is not standard, and has emptied
// other services' groups. So the setting alone is not trusted: the service must also read the group back empty, as AWS does.
func (w *writer) removalForm(ctx context.Context, g group) (func(ids []string) []operation, error) {
	if w.aws && !w.hidesMembers.Load() {
		var shown resource
		if err := w.get(ctx, request{endpoint: groups, id: g.id}, &shown); err != nil {
			return nil, err
		}
		if len(asList(shown.get(members))) == 0 {
			ids, err := w.membersOf(ctx, g) // or its last member has just left
			if len(ids) == 0 {
				return nil, cmp.Or(err, error(deliver.Stale.Errorf("it has lost its members since it was read")))
			}
			w.hidesMembers.Store(true)
		}
	}
	if w.hidesMembers.Load() {
		return removalByList, nil
	}
	return removalByPath, nil
}
