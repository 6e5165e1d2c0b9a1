package scim

import "strings"

// The names that the connector itself uses.
const (
	users, groups = "Users", "Groups"

	userName, externalID, active, password = "userName", "externalId", "active", "password"
	displayName, members                   = "displayName", "members"

	userSchema       = "urn:ietf:params:scim:schemas:core:2.0:User"
	groupSchema      = "urn:ietf:params:scim:schemas:core:2.0:Group"
	enterpriseSchema = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
	patchSchema      = "urn:ietf:params:scim:api:messages:2.0:PatchOp"
	listSchema       = "urn:ietf:params:scim:api:messages:2.0:ListResponse"
)

// A definition is an attribute's, as a service gives it at /Schemas.
type definition struct {
	Name, Type, Mutability string
	MultiValued            bool
	SubAttributes          []definition
}

// standardSchemas has what RFC 7643 lets a client write to a user, by [path]'s schema.
var standardSchemas = map[string][]definition{
	"": append(simple("userName externalId displayName nickName profileUrl title userType preferredLanguage locale timezone active password"),
		definition{Name: "name", SubAttributes: simple("formatted familyName givenName middleName honorificPrefix honorificSuffix")},
		definition{Name: "addresses", MultiValued: true, SubAttributes: simple("formatted streetAddress locality region postalCode country type primary")},
		definition{Name: "groups", Mutability: "readOnly"}, definition{Name: "id", Mutability: "readOnly"},
		typed("emails"), typed("phoneNumbers"), typed("ims"), typed("photos"), typed("entitlements"), typed("roles"), typed("x509Certificates")),
	enterpriseSchema: append(simple("employeeNumber costCenter organization division department"),
		definition{Name: "manager", SubAttributes: simple("value")}),
}

func simple(names string) (all []definition) {
	for name := range strings.FieldsSeq(names) {
		d := definition{Name: name}
		if name == "primary" {
			d.Type = "boolean"
		}
		all = append(all, d)
	}
	return all
}

func typed(name string) definition {
	return definition{Name: name, MultiValued: true, SubAttributes: simple("value display type primary")}
}
