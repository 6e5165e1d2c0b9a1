package scim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"varco/shared/config"
	"varco/shared/connector/internal/web"
	"varco/shared/deliver"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
)

// A lookup is the question about one subject, and its answer.
type lookup struct {
	*deliver.Job
	memo memo
	name string // the userName that is wanted, if any is

	user   *user   // the subject's own
	byKey  []*user // those with its externalId, if it is not known to have one
	holder *user   // whoever else has the name
	others []*user // who may let a blocked person in, beside their own

	groups    []group // that have the user
	hasGroups bool    // they could be read

	how      string // the user was found
	newcomer bool   // the user was somebody else's until now
	conflict error  // why the subject cannot have the name
}

func (l *lookup) wantsNameOf(u *user) bool { return u != nil && fold(u.name) == fold(l.name) }

// entryID is unique among all targets, though two services may each have a user 1.
func (s *settings) entryID(id string) string { return s.service.URL.Host + "/" + id }

// Plan reads each subject's user, asks the ledger whose the others are that it has met, and then reads the groups.
func (s *session) Plan(ctx context.Context, jobs []*deliver.Job) error {
	lookups := make([]*lookup, len(jobs))
	for i, j := range jobs {
		lookups[i] = &lookup{Job: j, memo: readMemo(j.Known.Link)}
	}
	if err := s.each(ctx, lookups, s.findUsers); err != nil {
		return err
	} else if err := s.choose(ctx, lookups); err != nil {
		return err
	}
	lookups = sift.Where(lookups, func(l *lookup) bool { return l.Err == nil })
	s.findGroups(ctx, sift.Where(lookups, func(l *lookup) bool { return l.user != nil }))
	for _, l := range lookups {
		s.plan(l)
	}
	if s.everybody == nil {
		s.window.passed(len(jobs))
	}
	return ctx.Err()
}

// findGroups fails no plan: a user is written, and above all ended, though its groups have to wait.
func (s *session) findGroups(ctx context.Context, lookups []*lookup) {
	err := s.each(ctx, lookups, func(ctx context.Context, l *lookup) (err error) {
		if len(s.groups) > 0 {
			l.groups, err = s.groupsOf(ctx, l.user)
		}
		if err == nil {
			err = s.findStranded(ctx, l)
		}
		l.hasGroups = err == nil
		return err
	})
	for _, l := range sift.Where(lookups, func(l *lookup) bool { return !l.hasGroups }) {
		l.groups, l.Plan.Problem = nil, deliver.Busy.Errorf("the groups cannot be read: %v", cmp.Or(l.Err, err))
		l.Err = nil
	}
}

var errNoTime = deliver.Busy.Errorf("the service is too slow for the whole batch; it will be tried again")

// each reads for a few subjects at a time. An error that it returns concerns them all.
// It begins none in the last two thirds of the time, so that a slow service still gets some writes.
func (s *session) each(ctx context.Context, lookups []*lookup, read func(context.Context, *lookup) error) error {
	deadline, limited := ctx.Deadline()
	late := time.Now().Add(time.Until(deadline) / 3)
	var watch web.Watch
	var readers errgroup.Group
	readers.SetLimit(atOnce)
	for _, l := range lookups {
		readers.Go(func() error {
			if limited && time.Now().After(late) {
				l.Err = errNoTime
			} else if watch.Stopped() == nil {
				l.Err = watch.Note(read(ctx, l))
			}
			return nil
		})
	}
	_ = readers.Wait() // each has its own error
	if err := watch.Stopped(); err != nil {
		return err
	}
	// A search that is refused for several people and works for none is no fault of their names.
	if slices.ContainsFunc(lookups, func(l *lookup) bool { return deliver.DoubtOf(l.Err) != nil }) {
		if _, err := s.search(ctx, users, externalID, nobody); err != nil {
			return ofEverybody(err)
		}
	}
	return ctx.Err()
}

// findUsers looks by the remembered id, then by externalId, and for whoever has the wanted userName.
func (s *session) findUsers(ctx context.Context, l *lookup) (err error) {
	if l.user, err = s.remembered(ctx, l); err != nil {
		return err
	} else if l.how = "its remembered id"; l.user == nil {
		if l.byKey, err = s.usersWith(ctx, externalID, l.Subject); err != nil {
			return err
		}
		l.byKey = sift.Where(l.byKey, func(u *user) bool { return u.key == l.Subject })
	}
	event := config.OnInsert
	if l.user != nil || len(l.byKey) > 0 {
		event = config.OnUpdate
	}
	if l.name = s.wantedName(l, event); l.Blocked {
		if err := s.findOthers(ctx, l); err != nil {
			return err
		}
	}
	if l.name == "" || l.wantsNameOf(l.user) || slices.ContainsFunc(l.byKey, l.wantsNameOf) {
		return nil
	}
	holders, err := s.usersWith(ctx, userName, l.name)
	if len(holders) > 0 {
		l.holder = holders[0]
	}
	return err
}

// findOthers looks for all who have a blocked person's externalId or name.
func (s *session) findOthers(ctx context.Context, l *lookup) error {
	for attribute, value := range map[string]string{externalID: l.Subject, userName: cmp.Or(l.name, l.Known.Name())} {
		if value == "" {
			continue
		}
		found, err := s.usersWith(ctx, attribute, value)
		if err != nil {
			return err
		}
		l.others = append(l.others, found...)
	}
	return nil
}

// longID is the length from which an id is taken to be random, and so never another's after the service was set up anew.
const longID = 16

func (s *session) remembered(ctx context.Context, l *lookup) (u *user, _ error) {
	_, id, _ := strings.Cut(l.Known.EntryID, "/") // the service may have another address by now
	if id == "" {
		return nil, nil //nolint:nilnil // none
	} else if s.everybody != nil {
		u = s.everybody.byID[id]
	}
	if u == nil { // also after a survey, whose pages may have shifted
		var r resource
		if err := s.get(ctx, request{endpoint: users, id: id}, &r); answered(err, http.StatusNotFound, http.StatusGone, http.StatusBadRequest) {
			return nil, nil //nolint:nilnil // the searches that follow would show a wrong address
		} else if err != nil {
			return nil, err
		} else if u = s.userOf(r); u.id != id {
			return nil, s.malformed(false)
		}
	}
	if len(id) < longID && u.key != l.Subject && fold(u.name) != fold(l.Known.Name()) {
		return nil, nil //nolint:nilnil // somebody else's
	}
	return u, nil
}

func (s *session) usersWith(ctx context.Context, attribute, value string) (found []*user, _ error) {
	if s.everybody != nil && attribute == userName {
		return s.everybody.byName[fold(value)], nil
	} else if s.everybody != nil {
		return s.everybody.byKey[fold(value)], nil
	}
	listed, err := s.search(ctx, users, attribute, value)
	for _, r := range listed {
		found = append(found, s.userOf(r))
	}
	return found, err
}

// findStranded looks into the groups of ended grants that are no longer managed, which a roster leaves out.
func (s *session) findStranded(ctx context.Context, l *lookup) error {
	if len(s.groups) > 0 && s.roster == nil {
		return nil
	}
	for _, name := range sift.Where(l.Revoked(), func(name string) bool { return !s.groups.include(fold(name)) }) {
		named, err := s.search(ctx, groups, displayName, name)
		if err != nil {
			return err
		}
		for _, r := range named {
			if ids, err := s.membersOf(ctx, groupOf(r)); err != nil {
				return err
			} else if slices.Contains(ids, l.user.id) {
				l.groups = append(slices.Clip(l.groups), groupOf(r))
			}
		}
	}
	return nil
}

// choose asks whose the users and names are that the subjects have met, and so which is each one's.
func (s *session) choose(ctx context.Context, lookups []*lookup) error {
	lookups = sift.Where(lookups, func(l *lookup) bool { return l.Err == nil })
	var ids, claims, contradicted []string
	for _, l := range lookups {
		for _, u := range slices.Concat([]*user{l.user, l.holder}, l.byKey, l.others) {
			if u != nil && s.entryID(u.id) != l.Known.EntryID {
				ids = append(ids, s.entryID(u.id))
			}
		}
		if l.name != "" && fold(l.name) != l.Known.Claim {
			claims = append(claims, fold(l.name))
		}
		if l.user == nil && l.holder != nil && l.holder.key != "" && !l.Inserted {
			contradicted = append(contradicted, l.Subject)
		}
	}
	var owners []ledger.Owner
	var inserted []string
	var err, insertedErr error
	if len(ids)+len(claims) > 0 {
		owners, err = s.registry.Owners(ctx, s.target.Name, ids, claims)
	}
	if register, ok := s.registry.(deliver.Register); ok && len(contradicted) > 0 { // somebody may enter the view long after their insert
		inserted, insertedErr = register.Inserted(ctx, s.target.Name, contradicted)
	}
	if err := errors.Join(err, insertedErr); err != nil {
		return fmt.Errorf("ask whose the users are: %w", err)
	}
	whose := map[string][]ledger.Owner{}
	for _, o := range owners {
		if slices.Contains(s.vault.Config.TargetNames(), o.Target) { // one that has left the settings has left its users to be adopted
			whose[o.Key] = append(whose[o.Key], o)
		}
	}
	for _, l := range lookups {
		s.match(l, whose, l.Inserted || slices.Contains(inserted, l.Subject))
	}
	return nil
}
