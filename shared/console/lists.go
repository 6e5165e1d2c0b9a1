package console

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"varco/shared/ledger"
	"varco/shared/site"
)

// A list is one page of one target's rows.
type list[T any] struct {
	Target         string
	Rows           []T
	Total          int
	Previous, Next string // addresses
}

// readList reads the page that the request names. It asks read for one row too
// many, to learn whether there is a next page.
func readList[T any](r *http.Request, target string, read func(ledger.Page) (rows []T, total int, err error)) (l list[T], err error) {
	n, err := strconv.ParseUint(cmp.Or(r.FormValue("page"), "1"), 10, 24)
	if err != nil || n == 0 {
		return l, refuse(http.StatusBadRequest, "The page must be a number from 1.")
	}
	address := func(n uint64) string {
		query := r.URL.Query()
		query.Set("target", target)
		query.Set("page", strconv.FormatUint(n, 10))
		return r.URL.Path + "?" + query.Encode()
	}
	l.Target = target
	if l.Rows, l.Total, err = read(ledger.Page{Limit: pageRows + 1, Offset: int(n-1) * pageRows}); len(l.Rows) > pageRows {
		l.Rows, l.Next = l.Rows[:pageRows], address(n+1)
	}
	if n > 1 {
		l.Previous = address(n - 1)
	}
	return l, err
}

// listByTarget shows a list for each target that the request selects and that has something in it.
func listByTarget[T any](s *Server, r *http.Request, v view, read func(target string, page ledger.Page) ([]T, int, error)) (view, error) {
	targets, err := s.site.Select(r.FormValue("target"))
	if err != nil {
		return v, err
	}
	var lists []list[T]
	for _, t := range targets {
		l, err := readList(r, t.Name, func(page ledger.Page) ([]T, int, error) { return read(t.Name, page) })
		if err != nil {
			return v, err
		}
		if len(l.Rows) > 0 || l.Previous != "" {
			lists = append(lists, l)
		}
	}
	v.Data = lists
	return v, nil
}

// namingTime bounds the look in the views for people who have no login on record. A slow view may be why they failed.
const namingTime = 2 * time.Second

type failure struct {
	ledger.Failure
	Who string
}

func (s *Server) failures(r *http.Request) (view, error) {
	naming, cancel := context.WithTimeout(r.Context(), namingTime)
	defer cancel()
	return listByTarget(s, r, view{template: "failures", Title: "Failures"}, func(target string, page ledger.Page) ([]failure, int, error) {
		status, err := s.site.Ledger.Status(r.Context(), target)
		if err != nil {
			return nil, 0, err
		}
		failures, err := s.site.Ledger.Failures(r.Context(), target, nil, page)
		rows := make([]failure, len(failures))
		for i, f := range failures {
			if rows[i] = (failure{f, f.Login}); f.Login == "" {
				rows[i].Who = s.site.Who(naming, f.Subject)
			}
		}
		return rows, status.Failed, err
	})
}

func (s *Server) held(r *http.Request) (view, error) {
	summaries := map[string][]string{}
	v, err := listByTarget(s, r, view{template: "held", Title: "Held"}, func(target string, page ledger.Page) (rows []ledger.HeldWrite, _ int, _ error) {
		var summary site.HeldSummary
		err := s.site.Ledger.EachHeld(r.Context(), target, nil, ledger.Page{}, func(h ledger.HeldWrite) {
			if summary.People >= page.Offset && len(rows) < page.Limit {
				rows = append(rows, h)
			}
			summary.Add(h)
		})
		summaries[target] = summary.Sentences()
		return rows, summary.People, err
	})
	v.Data = struct {
		Lists     any
		Summaries map[string][]string
	}{v.Data, summaries}
	return v, err
}

func (s *Server) endings(r *http.Request) (view, error) {
	title := fmt.Sprintf("Accounts that end within %d days", soonDays)
	return listByTarget(s, r, view{template: "endings", Title: title}, func(target string, page ledger.Page) ([]ledger.Ending, int, error) {
		return s.site.Ledger.Endings(r.Context(), target, s.soon(), page)
	})
}

func (s *Server) orphans(r *http.Request) (view, error) {
	return listByTarget(s, r, view{template: "orphans", Title: "Orphans"}, func(target string, page ledger.Page) ([]ledger.Orphan, int, error) {
		rows, err := s.site.Ledger.Orphans(r.Context(), target, true, page)
		return rows, 0, err
	})
}

func (s *Server) audit(r *http.Request) (view, error) {
	signIns := r.FormValue("sign-ins") != ""
	l, err := readList(r, "", func(page ledger.Page) ([]ledger.AuditEntry, int, error) {
		if signIns {
			rows, err := s.site.Ledger.AuditTrail(r.Context(), page)
			return rows, 0, err
		}
		rows, err := s.site.Ledger.RecentActions(r.Context(), page.Offset+page.Limit)
		return rows[min(page.Offset, len(rows)):], 0, err
	})
	hideDrafts(r.Context(), l.Rows)
	return view{template: "audit", Title: "Operator actions", Data: struct {
		list[ledger.AuditEntry]
		SignIns bool
	}{l, signIns}}, err
}
