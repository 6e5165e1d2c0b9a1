package examples

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Step is one scene of a story. To play it: run SQL, move the clock, let Varco
// work until it is idle, and check the proofs.
type Step struct {
	Title string
	// SQL is any number of statements for the source database; it may be empty.
	SQL string
	// Days moves Varco's clock forward, on top of earlier steps. The database's
	// own clock does not move.
	Days   int
	Proofs []Proof
}

// Proof is something that must be true of the directory after a step.
type Proof struct {
	Kind ProofKind
	// Filter is an LDAP filter for the whole subtree of the base.
	Filter string
	// Password is set for ProofLogin and ProofRefused.
	Password string
	// Groups holds the cn of each group for ProofGroups; empty means no group.
	Groups []string
	// Address is set for ProofMail.
	Address string
}

// ProofKind says what a Proof expects. All but ProofNone need exactly one entry
// to match the filter.
type ProofKind string

// The kinds of proof, as a story spells them after "expect".
const (
	ProofEntry   ProofKind = "entry"   // the entry exists
	ProofNone    ProofKind = "none"    // no entry matches
	ProofLogin   ProofKind = "login"   // the entry binds with the password
	ProofRefused ProofKind = "refused" // the entry exists, and its bind is refused
	ProofGroups  ProofKind = "groups"  // the entry is a member of exactly these groups
	ProofMail    ProofKind = "mail"    // the address has had one mail, with the entry's login in it
)

// directive matches the comments that mean something. Any word after "expect"
// matches, so that a misspelt proof is an error and not a comment.
var directive = regexp.MustCompile(`^--\s*(step|clock|expect\b[^:]*):(.*)$`)

// ParseStory reads a story.sql, whose format is described in README.md.
func ParseStory(text string) ([]Step, error) {
	var steps []Step
	for i, line := range strings.Split(text, "\n") {
		var err error
		if steps, err = addLine(steps, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(steps) == 0 {
		return nil, errors.New(`the story is empty: start with "-- step: Title"`)
	}
	for i, step := range steps {
		if len(step.Proofs) == 0 {
			return nil, fmt.Errorf(`step %q proves nothing: add an "-- expect" line`, step.Title)
		}
		steps[i].SQL = strings.TrimSpace(step.SQL)
	}
	return steps, nil
}

func addLine(steps []Step, line string) ([]Step, error) {
	trimmed := strings.TrimSpace(line)
	var word, rest string
	if match := directive.FindStringSubmatch(trimmed); match != nil {
		word, rest = match[1], strings.TrimSpace(match[2])
	} else if trimmed == "" || strings.HasPrefix(trimmed, "--") {
		return steps, nil
	}

	if word == "step" {
		if rest == "" {
			return nil, errors.New("the step has no title")
		}
		return append(steps, Step{Title: rest}), nil
	}
	if len(steps) == 0 {
		return nil, errors.New(`this belongs to no step: put "-- step: Title" before it`)
	}

	step := &steps[len(steps)-1]
	switch word {
	case "":
		step.SQL += line + "\n"
	case "clock":
		days, err := parseDays(rest)
		if err != nil {
			return nil, err
		}
		step.Days += days
	default:
		proof, err := parseProof(ProofKind(strings.TrimSpace(strings.TrimPrefix(word, "expect"))), rest)
		if err != nil {
			return nil, err
		}
		step.Proofs = append(step.Proofs, proof)
	}
	return steps, nil
}

func parseDays(text string) (int, error) {
	number, inDays := strings.CutSuffix(text, "d")
	days, err := strconv.Atoi(number)
	if err != nil || !inDays || days <= 0 {
		return 0, fmt.Errorf("the clock cannot move by %q: give days forward, such as +181d", text)
	}
	return days, nil
}

func parseProof(kind ProofKind, text string) (Proof, error) {
	filter, rest, ok := cutFilter(text)
	if !ok {
		return Proof{}, errors.New("a proof starts with an LDAP filter in parentheses, such as (uid=mrossi)")
	}
	proof := Proof{Kind: kind, Filter: filter}
	switch kind {
	case ProofEntry, ProofNone:
		if rest != "" {
			return Proof{}, fmt.Errorf("expect %s takes one filter and nothing after it", kind)
		}
	case ProofLogin, ProofRefused:
		if rest == "" {
			return Proof{}, fmt.Errorf("expect %s needs a password after the filter", kind)
		}
		proof.Password = rest
	case ProofMail:
		if proof.Address = rest; rest == "" {
			return Proof{}, errors.New("expect mail needs an address after the filter")
		}
	case ProofGroups:
		if rest != "" {
			proof.Groups = strings.Fields(rest)
		}
	default:
		return Proof{}, fmt.Errorf("there is no proof %q: expect entry, none, login, refused, groups or mail", kind)
	}
	return proof, nil
}

// cutFilter splits text after its leading filter. Counting parentheses is
// enough, because a filter writes those inside a value as \28 and \29.
func cutFilter(text string) (filter, rest string, ok bool) {
	if !strings.HasPrefix(text, "(") {
		return "", "", false
	}
	depth := 0
	for i, r := range text {
		switch r {
		case '(':
			depth++
		case ')':
			depth--
		}
		if depth == 0 {
			return text[:i+1], strings.TrimSpace(text[i+1:]), true
		}
	}
	return "", "", false
}
