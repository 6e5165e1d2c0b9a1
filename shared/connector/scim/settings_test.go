package scim_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"varco/shared/sandbox"
	"varco/shared/site"
	"varco/shared/site/sitetest"
)

func load(t *testing.T, target string) (*site.Settings, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "varco.yaml")
	if err := os.WriteFile(path, []byte(sitetest.School{Instead: target}.YAML()), 0o600); err != nil {
		t.Fatal(err)
	}
	return site.Load(path, func(string) string { return "https://cloud.example/v2" })
}

func TestWrongSettingsAreRefusedWithARemedy(t *testing.T) {
	t.Parallel()
	mapping := func(aws bool, paths ...string) (o options) {
		for _, path := range paths {
			o.attributes += `{name: '` + path + `', value: x}, `
		}
		o.aws = aws
		return o
	}
	setting := func(name, value string) options { return options{settings: map[string]string{name: value}} }
	for want, o := range map[string]options{
		"did you mean middleName":         mapping(false, "name.midleName"),
		"the schema has no shoeSize":      mapping(false, "shoeSize"),
		"is of the enterprise extension":  mapping(false, "department"),
		"is no SCIM path":                 mapping(false, `emails[type co "w"].value`),
		"not one JSON string":             mapping(false, `emails[type eq "a" or type eq "b"].value`),
		"has parts":                       mapping(false, "name"),
		"has no parts":                    mapping(false, "title.value"),
		"say in which element":            mapping(false, "addresses.locality"),
		"is the service's to write":       mapping(false, "groups"),
		"follows the life cycle":          mapping(false, "Active"),
		"always holds the subject":        mapping(false, "externalId"),
		"takes only a password":           mapping(false, "password"),
		"in another spelling":             mapping(false, `emails[type eq "work"]`, `emails[type eq "work"].value`),
		"both whole and by type":          mapping(false, "emails", `emails[type eq "work"].value`),
		"AWS takes one":                   mapping(true, `emails[type eq "work"]`, `emails[type eq "home"]`),
		"AWS does not take":               mapping(true, `roles[type eq "a"]`),
		"only the attribute password":     {attributes: `{name: title, value: "@PASSWORD@", password: CLEARTEXT}`},
		"a hash would lock everybody out": {attributes: `{name: password, value: "@PASSWORD@", password: BCRYPT/U8}`},
		"SCIM_TOKEN is missing":           setting("SCIM_TOKEN", ""),
		"SCIM_GROUPS is missing":          setting("SCIM_GROUPS", ""),
		"only at the end":                 setting("SCIM_GROUPS", "*_FIS"),
		"with no /Users":                  setting("SCIM_URL", "https://cloud.example/v2/Users/"),
		"or set SCIM_INSECURE_PLAINTEXT":  {settings: map[string]string{"SCIM_URL": "http://cloud.example", "SCIM_INSECURE_PLAINTEXT": ""}},
		"SCIM_GROUPS_SQL_VIEW is missing": setting("SCIM_GROUPS_SQL_VIEW", ""),
	} {
		if _, err := load(t, o.target()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q in: %v", want, err)
		}
	}
	if _, err := load(t, strings.Replace(options{aws: true}.target(), "displayName", "title", 1)); err == nil || !strings.Contains(err.Error(), "needs displayName") {
		t.Errorf("without a name that AWS needs: %v", err)
	}
}

func TestEverySettingIsDocumented(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../../docs/scim.md")
	settings, loadErr := load(t, options{}.target())
	if err != nil || loadErr != nil {
		t.Fatal(err, loadErr)
	}
	for _, name := range settings.Targets[0].Settings.Known() {
		if strings.HasPrefix(name, "SCIM_") && !strings.Contains(string(page), "| `"+name+"`") {
			t.Errorf("docs/scim.md has no row for %s", name)
		}
	}
}

func TestASitesOwnExtensionIsHeldAgainstTheServicesSchema(t *testing.T) {
	const own, prefix = "urn:example:campus:User", `"schemas": ["urn:ietf:params:scim:schemas:core:2.0:`
	o := options{server: sandbox.SCIMOptions{
		Schemas: `[{` + prefix + `Schema"], "id": "urn:ietf:params:scim:schemas:core:2.0:User", "name": "User", "attributes": [
			{"name": "userName", "type": "string"}, {"name": "displayName", "type": "string"}, {"name": "active", "type": "boolean"},
			{"name": "name", "type": "complex", "subAttributes": [{"name": "givenName", "type": "string"}, {"name": "familyName", "type": "string"}]}]},
			{` + prefix + `Schema"], "id": "` + own + `", "name": "Campus", "attributes": [{"name": "year", "type": "integer"}, {"name": "courses", "type": "string", "multiValued": true}]}]`,
		ResourceTypes: `[{` + prefix + `ResourceType"], "id": "User", "name": "User", "endpoint": "/Users", "schema": "urn:ietf:params:scim:schemas:core:2.0:User",
			"schemaExtensions": [{"schema": "` + own + `", "required": false}]}]`,
	}, settings: map[string]string{"SCIM_GROUPS": "", "SCIM_GROUPS_SQL_VIEW": "", "SCIM_GROUPS_SQL_WHERE": ""}}
	o.attributes = `{name: "` + own + `:YEAR", value: "@MOBILE@"}, {name: "` + own + `:courses", value: "@ROLES@"}`
	c := newCloud(t, 2, o)
	c.Exec(`UPDATE person SET roles = '{a}', mobile = CASE pers_id WHEN 1 THEN '3' ELSE 'third' END`)
	c.expectFailure("2", "is not a whole number")
	c.expect("u1", own, `{"courses":["a"],"year":3}`)
	c.expect("u2", own, `{"courses":["a"]}`)

	o.attributes = `{name: "` + own + `:years", value: x}, {name: "urn:example:other:a", value: x}, {name: title, value: x}`
	c.configure(o)
	var said strings.Builder
	for _, p := range c.Check(t.Context(), c.Targets) {
		said.WriteString(p.Message)
	}
	for _, want := range []string{"the schema has no years", "has no schema urn:example:other", "title may be refused or ignored"} {
		if !strings.Contains(said.String(), want) {
			t.Errorf("want %q in: %s", want, &said)
		}
	}
}
