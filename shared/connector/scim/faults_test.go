package scim_test

import (
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"varco/shared/deliver"
	"varco/shared/reconcile"
	"varco/shared/sandbox/sandboxtest"
)

func TestAfterALostAnswerNothingIsCreatedAgain(t *testing.T) {
	inBothDialects(t, 0, options{}, func(t *testing.T, c cloud, _ bool) {
		var lost sync.Map
		c.Play(func(w http.ResponseWriter, r request, pass pass) bool {
			if _, before := lost.LoadOrStore(r.Body, true); before || r.Method != http.MethodPost {
				return false
			} else if pass(); strings.Contains(r.Body, "u2") {
				sandboxtest.Answer(w, http.StatusCreated, object{})
				return true
			}
			panic(http.ErrAbortHandler)
		})
		c.Enrol(1, 2)
		c.Work()
		c.expectAtRest()
		if c.expectGroups("u1", "all"); len(c.All("Users")) != 2 || len(c.All("Groups")) != 1 {
			t.Errorf("the service has %v and %v", c.All("Users"), c.All("Groups"))
		}
	})
}

func TestAConflictOrABadValueFailsOnePersonAndKeepsNoLeaverIn(t *testing.T) {
	c := newCloud(t, 2, options{})
	c.refuse(http.StatusConflict, func(r request) bool { return strings.Contains(r.Body, "u3") })
	c.Enrol(3, 4)
	c.expectFailure("3", "collision")
	c.expectGroups("u4", "all")

	c.refuse(http.StatusBadRequest, func(r request) bool { return strings.Contains(r.Body, "Bad") })
	c.Exec(`UPDATE person SET cognome = 'Bad', disable_flg = true WHERE pers_id = 1; UPDATE person SET user_id = 'U3' WHERE pers_id = 3`)
	c.Exec(`UPDATE membership SET name = 'CDS_FIS' WHERE pers_id = 1`)
	c.expectFailure("1", "400 Bad Request (no:")
	c.expect("u1", "active", "false")
	c.expectGroups("u1", "CDS_FIS")
	c.Expect(`SELECT state FROM varco.account WHERE subject = '1'`, "disabled")
}

func TestAServiceThatIgnoresActiveFailsTheLeaver(t *testing.T) {
	c := newCloud(t, 1, options{})
	c.Play(func(w http.ResponseWriter, r request, _ pass) bool {
		if r.Method == http.MethodPatch {
			sandboxtest.Answer(w, http.StatusOK, c.User("u1"))
		}
		return r.Method == http.MethodPatch
	})
	c.Exec(`UPDATE person SET disable_flg = true`)
	c.expectFailure("1", "still has")
}

func TestAnExpiredTokenOrAWrongAddressMakesTheTargetDown(t *testing.T) {
	c := newCloud(t, 1, options{})
	c.Setenv("TOKEN", "expired")
	c.Exec(`DELETE FROM person`)
	c.expectDown("the token may have expired")
	if problems := c.Check(t.Context(), c.Targets).Err(); problems == nil || !strings.Contains(problems.Error(), "SCIM_TOKEN is refused") {
		t.Errorf("check says %v", problems)
	}
	c.Setenv("TOKEN", c.Token)
	c.refuse(http.StatusNotFound, func(request) bool { return true })
	c.expectDown("check SCIM_URL")
	c.Play(nil)
	c.Settle()
	c.expect("u1", "active", "false")
}

func TestTooManyRequestsPauseEveryWorkerAndFailNobody(t *testing.T) {
	c := newCloud(t, 0, options{})
	var wait atomic.Value
	tooMany := func(seconds string) {
		wait.Store(seconds)
		c.Play(func(w http.ResponseWriter, _ request, _ pass) bool {
			seconds := wait.Swap("").(string)
			if seconds != "" {
				w.Header().Set("Retry-After", seconds)
				w.WriteHeader(http.StatusTooManyRequests)
			}
			return seconds != ""
		})
	}
	tooMany("1")
	c.Enrol(1, 5)
	c.Settle()
	c.Expect(`SELECT count(*) FROM varco.delivery WHERE error IS NOT NULL`, "0")

	tooMany("3000")
	c.Exec(`UPDATE person SET cognome = 'Neri' WHERE pers_id = 1`)
	c.expectDown("asked for fewer requests")
	c.Take()
	other := c.Another().Targets[0]
	err := other.Sweep(t.Context(), []string{"2"}, c.Clock(), func([]*deliver.Job) error { return nil })
	if requests := c.Take(); !deliver.Down.Is(err) || len(requests) > 0 {
		t.Errorf("another process made the requests %v, and got %v", requests, err)
	}
}

func TestTheRateIsThatOfAllWorkersTogether(t *testing.T) {
	c := newCloud(t, 4, options{})
	c.configure(options{settings: map[string]string{"SCIM_RATE": "20"}})
	started := time.Now()
	var processes sync.WaitGroup
	for range 3 {
		other := c.Another().Targets[0]
		processes.Go(func() {
			if _, err := other.Reconciler.Run(t.Context(), reconcile.Options{DryRun: true}); err != nil {
				t.Error(err)
			}
		})
	}
	processes.Wait()
	// A slow machine can only make it take longer.
	if requests, took := len(c.Take()), time.Since(started); took < time.Duration(requests-4)*time.Second/20 {
		t.Errorf("%d requests took %s", requests, took)
	}
}

func TestAnAnswerThatIsNotWholeIsNeverTakenForNobody(t *testing.T) {
	c := newCloud(t, 3, options{settings: map[string]string{"SCIM_TIMEOUT": "60"}})
	page := func(answer object) func(http.ResponseWriter) {
		return func(w http.ResponseWriter) { sandboxtest.Answer(w, http.StatusOK, answer) }
	}
	one := []object{{"id": "a", "userName": "a"}}
	c.Enrol(4, 6)
	for name, answer := range map[string]func(http.ResponseWriter){
		"empty": page(nil), "no list": page(object{"status": "ok"}), "no id": page(object{"totalResults": 1, "Resources": []object{{}}}),
		"cut short": page(object{"totalResults": 9, "Resources": []object{}}), "the same page": page(object{"totalResults": 900, "Resources": one}),
		"the same cursor": page(object{"nextCursor": "x", "Resources": one}),
		"a page":          func(w http.ResponseWriter) { _, _ = w.Write([]byte("<html>Sign in</html>")) },
		"broken off":      func(w http.ResponseWriter) { _, _ = w.Write([]byte(`{"totalResults": 0, "Resources": [`)) },
		"endless": func(w http.ResponseWriter) {
			for _, err := w.Write([]byte(`{"totalResults": 0}`)); err == nil; {
				_, err = w.Write(make([]byte, 1<<20))
			}
		},
	} {
		c.Play(func(w http.ResponseWriter, _ request, _ pass) bool {
			answer(w)
			return true
		})
		if result, err := c.Target.Reconciler.Run(t.Context(), reconcile.Options{DryRun: true}); err == nil {
			t.Errorf("%s: a reconcile finds %+v", name, result)
		}
		if status, writes := c.Work().Targets[0], c.TakeWrites(); status.Failed > 0 || len(writes) > 0 || !status.Down() && status.Retrying == 0 {
			t.Errorf("%s: the status is %+v, after the writes %v", name, status, writes)
		}
	}
	c.Play(nil)
	c.expectAtRest()
}

func TestAPageInPlaceOfAnAnswerIsNoSuccess(t *testing.T) {
	c := newCloud(t, 1, options{})
	c.Play(func(w http.ResponseWriter, r request, _ pass) bool {
		if r.Method == http.MethodPatch {
			_, _ = w.Write([]byte("<html>Request rejected</html>"))
		}
		return r.Method == http.MethodPatch
	})
	c.Exec(`UPDATE person SET disable_flg = true`)
	if !c.Work().Troubled() {
		t.Fatal("nothing is left to do")
	}
	c.Play(nil)
	c.Settle()
	c.expect("u1", "active", "false")
}

func TestGroupsThatCannotBeReadKeepNoLeaverIn(t *testing.T) {
	c := newCloud(t, 4, options{})
	c.Change(`INSERT INTO membership VALUES (1, 'CDS_FIS')`)
	for i, fault := range []func(http.ResponseWriter, request){
		func(w http.ResponseWriter, _ request) { w.WriteHeader(http.StatusInternalServerError) },
		func(w http.ResponseWriter, _ request) { w.WriteHeader(http.StatusForbidden) },
		func(w http.ResponseWriter, r request) { // the second page denies the first
			page := object{"totalResults": 2, "Resources": c.All("Groups")[:1]}
			if r.Query.Has("startIndex") {
				page = object{"totalResults": 0, "Resources": []object{}}
			}
			sandboxtest.Answer(w, http.StatusOK, page)
		},
	} {
		c.Play(func(w http.ResponseWriter, r request, _ pass) bool {
			if strings.HasPrefix(r.Path, "/Groups") {
				fault(w, r)
			}
			return strings.HasPrefix(r.Path, "/Groups")
		})
		c.Exec(`DELETE FROM person WHERE pers_id = $1`, 3-i)
		if status := c.Work().Targets[0]; status.Down() || status.Retrying != i+1 {
			t.Fatalf("the status is %+v", status)
		}
		c.expect("u"+strconv.Itoa(3-i), "active", "false")
	}
	c.Play(nil)
	c.Settle()
	c.expectGroups("u1")
}

func TestWorkGoesOnUnderAQuotaForEachMinute(t *testing.T) {
	c := newCloud(t, 0, options{})
	var left atomic.Int32
	c.Play(func(w http.ResponseWriter, _ request, _ pass) bool {
		spent := left.Add(-1) < 0
		if spent {
			w.Header().Set("Retry-After", "60")
			w.WriteHeader(http.StatusTooManyRequests)
		}
		return spent
	})
	c.Enrol(1, 100)
	left.Store(60)
	c.expectDown("asked for fewer requests")
	if made := len(c.All("Users")); made < 5 {
		t.Errorf("60 requests have made %d users", made)
	}
}

func TestSearchesThatLagMakeNoSecondGroupAndLoseNoUser(t *testing.T) {
	c := newCloud(t, 0, options{})
	c.Play(func(w http.ResponseWriter, r request, pass pass) bool {
		if r.Query.Has("filter") {
			sandboxtest.Answer(w, http.StatusOK, object{"totalResults": 0})
		} else if strings.Contains(r.Body, `"u3"`) {
			pass()
			panic(http.ErrAbortHandler)
		}
		return r.Query.Has("filter")
	})
	for n := 1; n <= 3; n++ {
		c.Enrol(n, n)
		c.Work()
	}
	c.Exec(`DELETE FROM person WHERE pers_id = 3`)
	c.Work()
	c.Play(nil)
	c.Settle()
	if c.expect("u3", "active", "false"); len(c.All("Groups")) != 1 {
		t.Errorf("the groups are %v", c.All("Groups"))
	}
}

func TestAServiceThatDoesNotShowActiveIsToldOfEachChange(t *testing.T) {
	c := newCloud(t, 1, options{})
	c.Play(func(w http.ResponseWriter, _ request, pass pass) bool {
		status, answer := pass()
		delete(answer, "active")
		sandboxtest.Answer(w, status, answer)
		return true
	})
	for _, flag := range []bool{true, false} {
		c.Exec(`UPDATE person SET disable_flg = $1`, flag)
		c.expectAtRest()
		c.expect("u1", "active", strconv.FormatBool(!flag))
	}
}
