package catalogue

import (
	"cmp"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/language"
	"golang.org/x/text/runes"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"

	"varco/shared/internal/names"
	"varco/shared/terminal"
)

// A State says whether people are shown an application. It changes no group.
type State string

// The states.
const (
	Draft       State = "draft"
	Published   State = "published"
	Maintenance State = "maintenance"
)

// The most characters that an application's texts may have, and the most categories.
const (
	MaxName        = 100 // also of a category and a family
	MaxDescription = 1000
	MaxURL         = 2000 // also of a group
	MaxCategories  = 20
)

// An Application is something that an account opens.
type Application struct {
	Name        string   `json:"name"`
	Description string   `json:"description"`
	URL         string   `json:"url"`
	Categories  []string `json:"categories"`
	Family      string   `json:"family"`   // the same for its localised versions
	Language    string   `json:"language"` // of this version, as a tag such as it
	State       State    `json:"state"`
	Target      string   `json:"target"` // whose people it is for; empty if it is public
	Group       string   `json:"group"`  // that gives access; empty if every account does

	id      string
	version uint32
}

// key is the same for texts that differ only in letter case, spacing and characters of no width.
func key(text string) string {
	visible, _, _ := transform.String(runes.Remove(runes.In(unicode.Cf)), text)
	return strings.ToLower(oneLine(visible))
}

func oneLine(text string) string { return norm.NFC.String(strings.Join(strings.Fields(text), " ")) }

// tidy puts the texts in the form in which they are kept, and refuses the first that cannot be.
func (a *Application) tidy() error {
	a.URL, a.Group, a.State = strings.TrimSpace(a.URL), strings.TrimSpace(a.Group), State(key(string(a.State)))
	a.Name, a.Description, a.Family, a.Language, a.Target = oneLine(a.Name), oneLine(a.Description), oneLine(a.Family), oneLine(a.Language), key(a.Target)
	return cmp.Or(
		checkName(a.Name), checkText("description", a.Description, MaxDescription), checkURL(a.URL), a.tidyCategories(),
		checkText("family", a.Family, MaxName), a.tidyLanguage(), checkState(a.State), checkText("group", a.Group, MaxURL))
}

func checkText(what, text string, most int) error {
	switch length := utf8.RuneCountInString(text); {
	case length > most:
		return Invalid.Errorf("the %s has %s, and the limit is %s; shorten it", what, terminal.Count(length, "character"), terminal.Number(most))
	case !utf8.ValidString(text):
		return Invalid.Errorf("the %s is not UTF-8 text", what)
	case terminal.Inert(text) != text || strings.ContainsFunc(text, unicode.IsControl):
		return Invalid.Errorf("the %s has a character that cannot be seen; type it again", what)
	}
	return nil
}

// checkName keeps a name fit to be one step of an address.
func checkName(name string) error {
	if !strings.ContainsFunc(name, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }) || strings.Contains(name, "/") {
		return Invalid.Errorf("an application's name needs a letter or a digit, and may have no /")
	}
	return checkText("name", name, MaxName)
}

// checkURL quotes nothing of the text, which may hold a password.
func checkURL(text string) error {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsFunc(text, unicode.IsSpace):
		return Invalid.Errorf("the URL must be http or https, with a host and no spaces, such as https://lab.example.edu")
	case u.Port() != "" && !isPort(u.Port()):
		return Invalid.Errorf("the URL's port must be from 1 to 65535")
	case u.User != nil:
		return Invalid.Errorf("the URL holds a login, which everybody would be shown; remove what comes before the @")
	}
	return checkText("URL", text, MaxURL)
}

func isPort(digits string) bool {
	port, err := strconv.ParseUint(digits, 10, 16)
	return err == nil && port > 0
}

func checkState(state State) error {
	if !slices.Contains([]State{Draft, Published, Maintenance}, state) {
		return Invalid.Errorf("%q is not a state; write draft, published or maintenance", terminal.Clip(string(state), terminal.MaxQuoted))
	}
	return nil
}

// tidyCategories also parts them at commas, which is how a form gives several.
func (a *Application) tidyCategories() error {
	given := strings.Split(strings.Join(a.Categories, ","), ",")
	a.Categories = nil
	for _, category := range given {
		if category = oneLine(category); category == "" || a.isIn(category) {
			continue
		} else if err := checkText("category", category, MaxName); err != nil {
			return err
		}
		if a.Categories = append(a.Categories, category); len(a.Categories) > MaxCategories {
			break
		}
	}
	if len(a.Categories) == 0 || len(a.Categories) > MaxCategories {
		return Invalid.Errorf("an application needs from 1 to %d categories, such as Education", MaxCategories)
	}
	return nil
}

func (a *Application) tidyLanguage() error {
	if a.Language == "" {
		return nil
	}
	tag, err := language.Parse(a.Language)
	if err != nil {
		return Invalid.Errorf("%q is not a language; write a tag such as en or it", terminal.Clip(a.Language, terminal.MaxQuoted))
	}
	a.Language = tag.String()
	return nil
}

func (a *Application) isIn(category string) bool {
	return slices.ContainsFunc(a.Categories, func(own string) bool { return key(own) == key(category) })
}

// A Filter selects applications. The zero Filter selects all.
type Filter struct {
	Text             string // each of its words is found in a name, a description, a category or a family
	Category, Family string
	State            State
	Target           string
	Public           bool // only those of no target
	HideDrafts       bool
}

// Matches pays no heed to letter case and, in the text, to accents.
func (f Filter) Matches(a Application) bool {
	is := func(wanted, own string) bool { return wanted == "" || key(wanted) == key(own) }
	own := strings.Join(names.Words(strings.Join(append([]string{a.Name, a.Description, a.Family}, a.Categories...), " ")), " ")
	lacksWord := slices.ContainsFunc(names.Words(f.Text), func(word string) bool { return !strings.Contains(own, word) })
	isHidden := f.Public && a.Target != "" || f.HideDrafts && a.State == Draft
	return !lacksWord && !isHidden && (f.Category == "" || a.isIn(f.Category)) &&
		is(f.Family, a.Family) && is(string(f.State), string(a.State)) && is(f.Target, a.Target)
}

// Categories returns those of the applications, each once and in order.
func Categories(applications []Application) (categories []string) {
	for _, a := range applications {
		categories = append(categories, a.Categories...)
	}
	slices.SortStableFunc(categories, byName)
	return slices.CompactFunc(categories, func(a, b string) bool { return key(a) == key(b) })
}

func byName(a, b string) int {
	return cmp.Or(slices.Compare(names.Words(a), names.Words(b)), strings.Compare(key(a), key(b)))
}
