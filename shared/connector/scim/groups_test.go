package scim_test

import (
	"net/http"
	"strings"
	"testing"

	"varco/shared/sandbox"
	"varco/shared/sandbox/sandboxtest"
)

func (c cloud) addGroup(name string, members ...string) {
	var listed []object
	for _, login := range members {
		listed = append(listed, object{"value": c.User(login)["id"]})
	}
	c.Do(http.MethodPost, "/Groups", object{"schemas": []string{"urn:ietf:params:scim:schemas:core:2.0:Group"}, "displayName": name, "members": listed})
}

func TestMembersChangeByValueAndOthersStay(t *testing.T) {
	inBothDialects(t, 3, options{}, func(t *testing.T, c cloud, aws bool) {
		c.AddUser(object{"userName": "guest"})
		c.addGroup("cds_fis", "guest", "u3")
		c.addGroup("CDS_FIS", "u3")
		c.addGroup("Admins", "u3")
		c.Change(`INSERT INTO membership VALUES (1, 'CDS_FIS'), (2, 'CDS_FIS'), (3, 'Other')`)
		c.Take()
		c.Change(`DELETE FROM membership WHERE name = 'CDS_FIS'`)
		if writes := c.TakeWrites(); len(writes) != 1 || strings.Contains(writes[0].Body, `"path":"members",`) != aws {
			t.Errorf("the writes are %+v", writes)
		}
		c.expectGroups("u1", "all")
		c.expectGroups("u3", "Admins", "all")
		c.expectGroups("guest", "cds_fis")
		c.Expect(`SELECT warning LIKE '%"Other" is not among%' FROM varco.delivery WHERE subject = '3' ORDER BY change_id DESC LIMIT 1`, "true")
		c.expectAtRest()
	})
}

func TestAWSsFormOfRemovalIsNotSentToAServiceThatShowsMembers(t *testing.T) {
	const cursors = `{"schemas": ["urn:ietf:params:scim:schemas:core:2.0:ServiceProviderConfig"], "patch": {"supported": true}, "filter": {"supported": true, "maxResults": 100},
		"pagination": {"cursor": true, "index": false, "defaultPaginationMethod": "cursor", "defaultPageSize": 2, "maxPageSize": 100}}`
	c := newCloud(t, 102, options{server: sandbox.SCIMOptions{Config: cursors}})
	c.expectAtRest()
	c.configure(options{settings: map[string]string{"SCIM_DIALECT": "aws"}})
	c.Change(`UPDATE membership SET name = 'CDS_FIS' WHERE pers_id = 1`)
	c.expectGroups("u1", "CDS_FIS")
	c.expectGroups("u2", "all")
}

func TestALargeGroupIsWrittenInPartsAndReadInFewRequests(t *testing.T) {
	inBothDialects(t, 105, options{}, func(t *testing.T, c cloud, _ bool) {
		if result, requests := c.reconcile(), len(c.Take()); result.Queued > 0 || requests > 10 {
			t.Fatalf("a reconcile took %d requests, and finds %+v", requests, result)
		}
		c.Patch(c.All("Groups")[0], "remove", `members[value eq "`+c.User("u99")["id"].(string)+`"]`, nil)
		c.refuse(http.StatusRequestEntityTooLarge, func(r request) bool { return strings.Count(r.Body, `"value"`) > 6 })
		c.Exec(`INSERT INTO membership SELECT pers_id, 'CDS_FIS' FROM person WHERE pers_id <= 20`)
		c.reconcile()
		c.expectAtRest()
		c.expectGroups("u20", "CDS_FIS", "all")
		if c.expectGroups("u99", "all"); len(c.All("Groups")) != 2 {
			t.Errorf("there are %d groups", len(c.All("Groups")))
		}
	})
}

func TestAServiceThatCannotFilterByMemberHasItsGroupsReadWhole(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(cloud, http.ResponseWriter){
		"refused": func(_ cloud, w http.ResponseWriter) { sandboxtest.Answer(w, http.StatusBadRequest, nil) },
		"ignored": func(c cloud, w http.ResponseWriter) {
			sandboxtest.Answer(w, http.StatusOK, c.Do(http.MethodGet, "/Groups", nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCloud(t, 0, options{})
			c.Play(func(w http.ResponseWriter, r request, _ pass) bool {
				byMember := strings.HasPrefix(r.Query.Get("filter"), "members")
				if byMember {
					fault(c, w)
				}
				return byMember
			})
			c.Enrol(1, 2)
			c.Settle()
			c.Change(`UPDATE membership SET name = 'CDS_FIS' WHERE pers_id = 1`)
			c.Change(`INSERT INTO membership VALUES (2, 'CDS_FIS')`)
			c.expectGroups("u1", "CDS_FIS")
			c.expectGroups("u2", "CDS_FIS", "all")
		})
	}
}

func TestAMemberOrAGroupThatIsRefusedFailsNobodyElse(t *testing.T) {
	c := newCloud(t, 4, options{settings: map[string]string{"EPI_DISABLE_MODE": "delete"}})
	refused := c.User("u2")["id"].(string)
	c.refuse(http.StatusBadRequest, func(r request) bool { return strings.Contains(r.Body, refused) })
	c.Exec(`INSERT INTO membership SELECT pers_id, 'CDS_FIS' FROM person`)
	c.expectFailure("2", `the group "CDS_FIS"`)
	c.expectGroups("u3", "CDS_FIS", "all")

	c.refuse(http.StatusForbidden, func(r request) bool { return r.Method == http.MethodPatch && strings.HasPrefix(r.Path, "/Groups") })
	c.Exec(`UPDATE person SET disable_flg = true WHERE pers_id = 1`)
	if c.Work(); c.User("u1") != nil {
		t.Error("a group has kept a leaver in")
	}
}

func TestTheBrakeHoldsTheLossOfAllGroups(t *testing.T) {
	c := newCloud(t, 12, options{})
	c.Exec(`DELETE FROM membership; UPDATE person SET cognome = 'Neri'`)
	if held := c.Work().Targets[0].Held; held != 12 {
		t.Fatalf("%d are held", held)
	}
	c.expectGroups("u1", "all")
	c.expect("u1", "name", `{"familyName":"Neri","givenName":"A"}`)
}
