package sandboxtest

import (
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"varco/shared/sandbox"
)

// SCIMAsAWS returns a service whose front imitates AWS IAM Identity Center, from its developer guide alone.
// Where the guide is silent it is as strict as it can be. It has no rate: a test plays that as a fault.
func SCIMAsAWS(tb testing.TB) *SCIMService {
	tb.Helper()
	return newSCIM(tb, sandbox.SCIMOptions{}, true)
}

func (s *SCIMService) asAWS(r SCIMRequest) (status int, answer Object) {
	var body Object
	_ = json.Unmarshal([]byte(r.Body), &body) // a read has none
	ofGroups := strings.HasPrefix(r.Path, "/Groups")
	switch {
	case r.Method == http.MethodGet && (r.Path == "/Users" || r.Path == "/Groups"):
		return s.listAsAWS(r)
	case r.Method == http.MethodPatch && ofGroups:
		return s.patchGroupAsAWS(r, body)
	case r.Method == http.MethodPatch:
		return s.patchUserAsAWS(r, body)
	case r.Method == http.MethodPost && !ofGroups && !fitsAWS(body):
		return scimError(http.StatusBadRequest, "Request is unparsable, syntactically incorrect, or violates schema.")
	}
	status, answer = s.forward(r)
	if ofGroups && status == http.StatusOK {
		answer["members"] = []any{}
	}
	return status, answer
}

func fitsAWS(user Object) bool {
	name, _ := user["name"].(Object)
	emails := objects(user["emails"])
	has := func(attribute string) bool { return user[attribute] != nil }
	isLong := func(attribute string) bool { return len(objects(user[attribute])) > 1 }
	return has("displayName") && name["givenName"] != nil && name["familyName"] != nil && (emails == nil || emails[0]["primary"] == true) &&
		!slices.ContainsFunc([]string{"emails", "phoneNumbers", "addresses"}, isLong) &&
		!slices.ContainsFunc([]string{"password", "groups", "entitlements", "photos", "ims", "x509Certificates"}, has)
}

// patchUserAsAWS takes back a change that leaves a user which AWS would not have.
func (s *SCIMService) patchUserAsAWS(r SCIMRequest, body Object) (int, Object) {
	seen := map[any]bool{}
	for _, o := range objects(body["Operations"]) {
		if (o["path"] == "userName" || o["path"] == "active") && (seen[o["path"]] || o["op"] == "remove") {
			return scimError(http.StatusBadRequest, "userName and active may each be set once")
		}
		seen[o["path"]] = true
	}
	read := SCIMRequest{Method: http.MethodGet, Path: r.Path}
	_, before := s.forward(read)
	if status, answer := s.forward(r); status >= 300 {
		return status, answer
	}
	_, after := s.forward(read)
	if !fitsAWS(after) {
		text, _ := json.Marshal(before)
		s.forward(SCIMRequest{Method: http.MethodPut, Path: r.Path, Body: string(text)})
		return scimError(http.StatusBadRequest, "Request is unparsable, syntactically incorrect, or violates schema.")
	}
	return http.StatusOK, after
}

// patchGroupAsAWS takes members only as a list of values, also to remove them.
func (s *SCIMService) patchGroupAsAWS(r SCIMRequest, body Object) (int, Object) {
	var standard []Object
	for _, o := range objects(body["Operations"]) {
		members := objects(o["value"])
		if o["path"] != "members" || o["op"] == "replace" || len(members) == 0 {
			return scimError(http.StatusBadRequest, "members are added and removed by a list of values")
		}
		for _, m := range members {
			if o["op"] == "add" {
				standard = append(standard, Object{"op": "add", "path": "members", "value": []any{m}})
			} else {
				standard = append(standard, Object{"op": "remove", "path": `members[value eq "` + m["value"].(string) + `"]`})
			}
		}
	}
	if len(standard) > 100 {
		return scimError(http.StatusBadRequest, "at most 100 changes of members")
	}
	body["Operations"] = standard
	text, _ := json.Marshal(body)
	r.Body = string(text)
	return s.forward(r)
}

var awsFilter = regexp.MustCompile(`^(/Users (?:userName|externalId|groups\.value)|/Groups (?:displayName|externalId|members\.value)) eq ("(?:[^"\\]|\\.)*")$`)

// awsPage is short, since a short page is not the end.
const awsPage = 37

func (s *SCIMService) listAsAWS(r SCIMRequest) (int, Object) {
	filter := r.Query.Get("filter")
	parts := append(awsFilter.FindStringSubmatch(r.Path+" "+filter), "", "", "")
	count, _ := strconv.Atoi(r.Query.Get("count"))
	if filter != "" && parts[0] == "" || count > 100 || slices.ContainsFunc([]string{"startIndex", "attributes", "excludedAttributes"}, r.Query.Has) {
		return scimError(http.StatusBadRequest, "unsupported filter or parameter")
	}
	found, status := s.findAsAWS(r.Path, parts[1], filter, strings.Trim(parts[2], `"`))
	if status != http.StatusOK {
		return scimError(status, "no such resource")
	}
	answer := Object{"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:ListResponse"}}
	from, _ := strconv.Atoi(strings.TrimPrefix(r.Query.Get("cursor"), "c+/="))
	from = min(from, len(found))
	to := min(from+awsPage, len(found))
	if !r.Query.Has("cursor") {
		answer["totalResults"] = to
	} else if to < len(found) {
		answer["nextCursor"] = "c+/=" + strconv.Itoa(to)
	}
	answer["Resources"] = append([]Object{}, found[from:to]...)
	return http.StatusOK, answer
}

func (s *SCIMService) findAsAWS(path, by, filter, value string) (found []Object, status int) {
	get := func(path string, query url.Values) (int, Object) {
		return s.forward(SCIMRequest{Method: http.MethodGet, Path: path, Query: query})
	}
	query, keep := url.Values{"count": {"1000"}}, func(Object) bool { return true }
	switch {
	case by == "/Users groups.value":
		_, group := get("/Groups/"+value, nil)
		keep = func(u Object) bool {
			return slices.ContainsFunc(objects(group["members"]), func(m Object) bool { return m["value"] == u["id"] })
		}
	case by == "/Groups members.value":
		if status, _ := get("/Users/"+value, nil); status != http.StatusOK {
			return nil, status
		}
		fallthrough
	case filter != "":
		query.Set("filter", filter)
	}
	status, listed := get(path, query)
	for _, resource := range objects(listed["Resources"]) {
		if delete(resource, "members"); keep(resource) {
			found = append(found, resource)
		}
	}
	return found, status
}
