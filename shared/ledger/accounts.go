package ledger

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"varco/shared/lifecycle"
	"varco/shared/password"
	"varco/shared/postgres"
)

// An Account is what Varco remembers of one subject on one target.
type Account struct {
	Subject string
	Life
	Link
	// Written has, for each of the link's Passwords, the last one that Varco itself gave the entry.
	Written map[string]password.Fingerprint
	// Digest is of what the view gave when the brake last let it through. It is empty in an account from schema version 3.
	Digest string
	// DueUnannounced says that DueAt comes from a later change of the view, which nothing announced and the brake has not yet counted.
	DueUnannounced bool
	Notes          Notes
}

// Notes are what an account's notices must remember. Only they give the memo a meaning.
type Notes struct {
	Memo string
	Due  time.Time // when they want another look, if they do
}

// Equal reports whether two notes are the same.
func (n Notes) Equal(m Notes) bool { return n.Memo == m.Memo && n.Due.Equal(m.Due) }

// A PasswordState says how an entry stands to one password of the source.
type PasswordState string

// The states. People also set passwords in the target itself, so Varco leaves
// an entry that it meets for the first time the password that it has.
const (
	PasswordNew     PasswordState = "new"     // Varco has not dealt with it yet
	PasswordSeen    PasswordState = "seen"    // only fingerprinted: the entry may have another
	PasswordWritten PasswordState = "written" // the entry was given it
)

// Password returns the state of the password with this fingerprint, in the attribute of this lower-case name.
func (a Account) Password(attribute string, f password.Fingerprint) PasswordState {
	switch {
	case a.Passwords[attribute] != f:
		return PasswordNew
	case a.Written[attribute] != f:
		return PasswordSeen
	}
	return PasswordWritten
}

// writtenMark sets an account's Written apart from its Passwords, in the one column that holds both.
const writtenMark = "written:"

func (a *Account) storedPasswords() map[string]password.Fingerprint {
	if len(a.Written) == 0 {
		return a.Passwords
	}
	stored := map[string]password.Fingerprint{}
	maps.Copy(stored, a.Passwords)
	for attribute, f := range a.Written {
		stored[writtenMark+attribute] = f
	}
	return stored
}

func (a *Account) separatePasswords() {
	for key, f := range a.Passwords {
		if attribute, marked := strings.CutPrefix(key, writtenMark); marked {
			if a.Written == nil {
				a.Written = map[string]password.Fingerprint{}
			}
			a.Written[attribute] = f
			delete(a.Passwords, key)
		}
	}
}

// Life is the part of an account that follows from the view and the clock.
type Life struct {
	State     lifecycle.State // empty if the subject was never seen
	Login     string
	EndsAt    time.Time
	GoneAt    time.Time // when the subject was first missed from the view
	GraceEnds time.Time
	DueAt     time.Time // when the notifier asks for another look
	RuleInput string    // the columns that the date rules read, for when there is no row
	// Unblocked is the state that a block has taken the place of; empty if none has.
	Unblocked lifecycle.State
}

// OwnState returns the state that would hold without a block.
func (l Life) OwnState() lifecycle.State {
	if l.State != lifecycle.Disabled || l.Unblocked == "" { // a worker that knows no blocks changes only the state
		return l.State
	}
	return l.Unblocked
}

// Equal reports whether two lives are the same.
func (l Life) Equal(m Life) bool {
	return l.State == m.State && l.Unblocked == m.Unblocked && l.Login == m.Login && l.RuleInput == m.RuleInput &&
		l.EndsAt.Equal(m.EndsAt) && l.GoneAt.Equal(m.GoneAt) && l.GraceEnds.Equal(m.GraceEnds) && l.DueAt.Equal(m.DueAt)
}

// A Link is the part of an account that ties it to its entry. Only the
// connector gives its fields a meaning.
type Link struct {
	EntryID   string                          // unique per target; empty while there is no entry
	DN        string                          // see [Link.Name]
	Claim     string                          // the name by which the entry is found; unique per target
	Passing   []string                        // names that it is still giving up or taking; they count as claims
	Passwords map[string]password.Fingerprint // of the source values that the entry has, by lower-case attribute
	Memo      string
}

// Name returns what people call the entry. On a directory that is its DN.
func (l Link) Name() string { return l.DN }

// Named returns the link with another [Link.Name].
func (l Link) Named(name string) Link {
	l.DN = name
	return l
}

// Equal reports whether two links are the same.
func (l Link) Equal(m Link) bool {
	return l.EntryID == m.EntryID && l.DN == m.DN && l.Claim == m.Claim && l.Memo == m.Memo &&
		slices.Equal(l.Passing, m.Passing) && maps.Equal(l.Passwords, m.Passwords)
}

// Equal reports whether two accounts are the same.
func (a Account) Equal(b Account) bool {
	return a.Life.Equal(b.Life) && a.Link.Equal(b.Link) && maps.Equal(a.Written, b.Written) &&
		a.Digest == b.Digest && a.DueUnannounced == b.DueUnannounced && a.Notes.Equal(b.Notes)
}

// A Version changes whenever an account is saved. It is the id of the transaction that did so.
type Version uint32

func (l *Ledger) scanAccount(row pgx.Row) (a Account, version Version, err error) {
	err = row.Scan(&a.Subject, &a.State, text(&a.Login), moment(&a.EndsAt), moment(&a.GoneAt), moment(&a.GraceEnds), moment(&a.DueAt),
		text(&a.RuleInput), text(&a.EntryID), text(&a.DN), text(&a.Claim), &a.Passwords, text(&a.Memo), &a.Passing, text(&a.Digest), &a.DueUnannounced,
		text((*string)(&a.Unblocked)), text(&a.Notes.Memo), moment(&a.Notes.Due), (*uint32)(&version))
	a.separatePasswords()
	l.db.Unspell(&a.EntryID, &a.DN, &a.Claim, &a.Memo, &a.Notes.Memo)
	for i := range a.Passing {
		l.db.Unspell(&a.Passing[i])
	}
	return a, version, err
}

// accountColumns returns the arguments of the statement save-accounts.
func accountColumns(target string, accounts []Account) []any {
	texts := func(field func(*Account) string) []*string {
		return column(accounts, func(a *Account) *string { return null(field(a)) })
	}
	times := func(field func(*Account) time.Time) []*time.Time {
		return column(accounts, func(a *Account) *time.Time { return nullTime(field(a)) })
	}
	return []any{
		target,
		texts(func(a *Account) string { return a.Subject }),
		column(accounts, func(a *Account) string { return string(a.State) }),
		texts(func(a *Account) string { return a.Login }),
		times(func(a *Account) time.Time { return a.EndsAt }),
		times(func(a *Account) time.Time { return a.GoneAt }),
		times(func(a *Account) time.Time { return a.GraceEnds }),
		times(func(a *Account) time.Time { return a.DueAt }),
		texts(func(a *Account) string { return a.RuleInput }),
		texts(func(a *Account) string { return a.EntryID }),
		texts(func(a *Account) string { return a.DN }),
		texts(func(a *Account) string { return a.Claim }),
		column(accounts, (*Account).storedPasswords),
		texts(func(a *Account) string { return a.Memo }),
		column(accounts, func(a *Account) any { return a.Passing }),
		texts(func(a *Account) string { return a.Digest }),
		column(accounts, func(a *Account) bool { return a.DueUnannounced }),
		texts(func(a *Account) string { return string(a.Unblocked) }),
		texts(func(a *Account) string { return a.Notes.Memo }),
		times(func(a *Account) time.Time { return a.Notes.Due }),
	}
}

func column[R, T any](rows []R, field func(*R) T) []T {
	values := make([]T, len(rows))
	for i := range rows {
		values[i] = field(&rows[i])
	}
	return values
}

// SaveAccounts commits accounts at once. It returns the subjects that it could
// not save because another subject has their entry or their claim.
func (l *Ledger) SaveAccounts(ctx context.Context, target string, accounts []Account) (contested []string, err error) {
	if len(accounts) == 0 {
		return nil, nil
	}
	_, err = l.db.Exec(ctx, statement("save-accounts"), accountColumns(target, accounts)...)
	const uniqueViolation, deadlock = "23505", "40P01"
	if code := postgres.Code(err); code != uniqueViolation && code != deadlock {
		return nil, err
	}
	if len(accounts) == 1 {
		return []string{accounts[0].Subject}, nil
	}
	for _, half := range [][]Account{accounts[:len(accounts)/2], accounts[len(accounts)/2:]} {
		more, err := l.SaveAccounts(ctx, target, half)
		if err != nil {
			return nil, err
		}
		contested = append(contested, more...)
	}
	return contested, nil
}

// An Owner is the subject that has an entry or a claim.
type Owner struct {
	Key     string // the entry's id or DN, or the claim
	Target  string
	Subject string
}

func (l *Ledger) scanOwner(row pgx.CollectableRow) (o Owner, err error) {
	err = row.Scan(&o.Key, &o.Target, &o.Subject)
	l.db.Unspell(&o.Key)
	return o, err
}

// Owners returns who has the given entries, on any target, and the given claims on this one.
func (l *Ledger) Owners(ctx context.Context, target string, entryIDs, claims []string) ([]Owner, error) {
	if len(entryIDs)+len(claims) == 0 {
		return nil, nil
	}
	return collect(ctx, l, l.scanOwner, "owners", target, entryIDs, claims)
}

// Unidentified returns, by DN, the entries that other targets are adding for subjects and have no id of yet.
func (l *Ledger) Unidentified(ctx context.Context, target string, subjects []string) ([]Owner, error) {
	return collect(ctx, l, l.scanOwner, "unidentified", target, subjects)
}

// OwnersByDN returns the subjects of these targets whose entries were last seen at the DNs, or are being added there.
func (l *Ledger) OwnersByDN(ctx context.Context, targets, dns []string) ([]Owner, error) {
	return collect(ctx, l, l.scanOwner, "owners-by-dn", targets, dns)
}

// OwnersByLogin returns the subjects of these targets that have an entry in use, and one of the logins in the view.
func (l *Ledger) OwnersByLogin(ctx context.Context, targets, logins []string) ([]Owner, error) {
	return collect(ctx, l, l.scanOwner, "owners-by-login", targets, logins)
}

// Inserted returns those of subjects that an insert or a varco.notify has announced, as far as the history goes.
func (l *Ledger) Inserted(ctx context.Context, target string, subjects []string) ([]string, error) {
	return collect(ctx, l, pgx.RowTo[string], "inserted", target, subjects)
}

// Subjects returns every subject that target has an account for.
func (l *Ledger) Subjects(ctx context.Context, target string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], `SELECT subject FROM varco.account WHERE target = $1`, target)
}

// Present returns the subjects that have an entry on target, and were in its view when it was last read.
func (l *Ledger) Present(ctx context.Context, target string) ([]string, error) {
	return postgres.Collect(ctx, l.db, pgx.RowTo[string], `SELECT subject FROM varco.account WHERE target = $1 AND entry_id IS NOT NULL AND gone_at IS NULL`, target)
}

// Unsettled returns the subjects that have an open failure or a rejected change on target, with an account or without.
func (l *Ledger) Unsettled(ctx context.Context, target string) ([]string, error) {
	return collect(ctx, l, pgx.RowTo[string], "unsettled", target)
}

// A Match is a subject that a login or a key stands for.
type Match struct{ Name, Subject string }

// FindAccounts looks names up among target's subjects and remembered logins.
// It finds people who have left the view.
func (l *Ledger) FindAccounts(ctx context.Context, target string, names []string) ([]Match, error) {
	const sql = `SELECT subject, subject FROM varco.account WHERE subject = ANY ($2) AND target = $1
		UNION SELECT n, subject FROM unnest($2::text[]) n JOIN varco.account ON lower(login) = lower(n) WHERE target = $1 AND gone_at IS NOT NULL`
	return postgres.Collect(ctx, l.db, pgx.RowToStructByPos[Match], sql, target, names)
}

// CountAccounts returns how many of target's accounts are in each state.
// Subjects that never had an entry are left out.
func (l *Ledger) CountAccounts(ctx context.Context, target string) (counts map[lifecycle.State]int, err error) {
	const sql = `SELECT coalesce(jsonb_object_agg(state, n), '{}') FROM (
		SELECT state, count(*) AS n FROM varco.account WHERE target = $1 AND (entry_id IS NOT NULL OR state = 'deleted') GROUP BY state) states`
	err = l.db.Scan(ctx, sql, []any{target}, &counts)
	return counts, err
}
