package deliver

import (
	"crypto/sha256"
	"encoding/base64"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/fields"
	"varco/shared/lifecycle"
	"varco/shared/password"
	"varco/shared/source"
)

// A digest is what the view gives for one person, in a form that tells which
// columns have changed and nothing of their values. Its text, which is stored, is
// the id of its key, a full stop, and for each column 4 characters for the name and
// 8 for the value. Only the columns that two digests share are compared, so a
// changed mapping is no change of the view.
type digest struct {
	text    string
	columns []string // in the text's order
	seed    string
	// unkeyed is the same with no key, to compare with one from before a password was mapped. It is never stored.
	unkeyed *digest
}

// These stand in for the text where there is no row to make it from.
const (
	absent   = "absent"
	unusable = "unusable"
)

const (
	nameLength, entryLength = 4, 12
	groupsColumn            = "groups"
	noKey                   = "plain." // in place of a key's id
)

// A digester makes one target's digests.
type digester struct {
	target  *config.Target
	key     *password.Fingerprinter // nil if the view is asked for no password
	columns []string
}

// newDigester takes in the optional columns that the view lacks, as NULL: losing one is a change too.
// It leaves out those that change no existing entry, and may well differ at each read.
func newDigester(t *config.Target, key *password.Fingerprinter, row fields.Row) digester {
	matters := map[string]bool{source.EndDate: true, source.DisableFlag: true, source.PasswordEncrypt: true, source.RecheckAt: false}
	for _, use := range t.Uses {
		for _, name := range use.Fields {
			if !use.Groups {
				matters[name] = matters[name] || !use.OnInsert
			}
		}
	}
	for _, name := range t.PasswordFields() { // to be known again in another column
		matters[name] = true
	}
	for name := range row {
		if _, used := matters[name]; !used { // so a date rule reads it
			matters[name] = true
		}
	}
	maps.DeleteFunc(matters, func(name string, yes bool) bool { return !yes || name == fields.State })
	return digester{t, key, slices.Sorted(maps.Keys(matters))}
}

func (d digester) of(j *Job) digest {
	switch {
	case j.wanted.flaw != nil:
		return digest{text: unusable}
	case j.Row == nil:
		return digest{text: absent}
	}
	made := digest{columns: d.columns, seed: noKey + j.Subject}
	if d.key != nil {
		made.seed = string(d.key.Sum("digest", j.Subject))
		if strings.HasPrefix(j.knownDigest(), noKey) {
			made.unkeyed = new(digester{d.target, nil, d.columns}.of(j))
		}
	}
	keyID, _, _ := strings.Cut(made.seed, ".")
	text := append(make([]byte, 0, len(keyID)+1+entryLength*(len(d.columns)+1)), keyID+"."...)
	for _, name := range d.columns {
		text = made.appendEntry(text, name, j.Row[name])
	}
	if !d.target.GroupsView.IsZero() {
		name, groups := groupsColumn, make([]any, len(j.Groups))
		if slices.Contains(d.target.GroupsWhere.Fields(), fields.State) { // then those of another state say nothing of the view
			name = groupsOf(j.State)
		}
		for i, group := range j.Groups {
			groups[i] = group[d.target.GroupName]
		}
		text = made.appendEntry(text, name, groups)
	}
	made.text = string(text)
	return made
}

func groupsOf(state lifecycle.State) string { return groupsColumn + " " + string(state) }

// appendEntry leaves out the order of an array, which a view often leaves to chance.
func (d digest) appendEntry(text []byte, name string, value any) []byte {
	values := fields.Strings(value, fields.Exact)
	slices.Sort(values)
	sum := sha256.Sum256([]byte(d.seed + "\x00" + name + "\x00" + strings.Join(values, "\x00")))
	tag := crc32.ChecksumIEEE([]byte(name))
	return base64.RawURLEncoding.AppendEncode(text, append([]byte{byte(tag >> 16), byte(tag >> 8), byte(tag)}, sum[:6]...))
}

// entries returns the values in a digest's text by their names, and the id of its key.
func entries(text string) (byName map[string]string, keyID string) {
	keyID, text, _ = strings.Cut(text, ".")
	byName = map[string]string{}
	for ; len(text) >= entryLength; text = text[entryLength:] {
		byName[text[:nameLength]] = text[nameLength:entryLength]
	}
	return byName, keyID
}

// since returns the columns that had other values in a former digest, and whether the
// two can be compared at all. They cannot if either has no row, or their keys differ.
func (d digest) since(former string) (changed []string, sameKey bool) {
	if d.unkeyed != nil && strings.HasPrefix(former, noKey) {
		return d.unkeyed.since(former)
	}
	before, keyID := entries(former)
	text, sameKey := strings.CutPrefix(d.text, keyID+".")
	for i := 0; sameKey && text != ""; i, text = i+1, text[entryLength:] {
		if value, shared := before[text[:nameLength]]; !shared || value == text[nameLength:entryLength] {
			continue
		} else if i < len(d.columns) {
			changed = append(changed, d.columns[i])
		} else {
			changed = append(changed, groupsColumn)
		}
	}
	return changed, sameKey
}

// repeats reports whether the view gives again what it gave for a former digest.
func (d digest) repeats(former string) bool {
	changed, sameKey := d.since(former)
	return former != "" && (former == d.text || sameKey && len(changed) == 0)
}

// had reports whether a former digest had value in the column called name.
func (d digest) had(former, name string, value any) bool {
	entry := string(d.appendEntry(nil, name, value))
	before, _ := entries(former)
	return before[entry[:nameLength]] == entry[nameLength:]
}

// hasColumn reports whether a digest's text has the column called name, whatever its value.
func hasColumn(text, name string) bool {
	byName, _ := entries(text)
	return byName[string(digest{}.appendEntry(nil, name, nil)[:nameLength])] != ""
}

// knownDigest returns what the view last gave, or nothing if that is not known.
func (j *Job) knownDigest() string {
	if j.Known.State == "" {
		return absent
	}
	return j.Known.Digest
}

// Unannounced says what has changed for the subject, in the view or the rules, that
// no source change, due date or operator has announced; or nothing. The job must have been planned.
func (j *Job) Unannounced() string {
	former, now := j.knownDigest(), j.wanted.digest
	switch {
	case j.announced() || former == "" || now.text == "":
		return ""
	case former == now.text:
	case now.text == absent:
		return "no longer in the view"
	case now.text == unusable:
		return "the row cannot be used"
	case former == absent && j.Known.EntryID != "":
		return "back in the view"
	case former == absent:
		return "new in the view"
	case former == unusable:
		return "the row can be used again"
	default:
		if changed, sameKey := now.since(former); len(changed) > 0 {
			return "the view has changed in " + strings.Join(changed, ", ")
		} else if !sameKey && j.work.Change.Stops() {
			return "the view had changed before its digests got another key"
		} else if j.work.Change.Stops() && j.hasRuledChange() {
			return "the view has changed in " + groupsColumn
		}
	}
	if j.Known.OwnState().Removed() && !j.wanted.own.Removed() && !j.Extended {
		return "the rules no longer end this account"
	}
	return ""
}
