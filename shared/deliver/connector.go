// Package deliver is the worker. A message means "make this subject right on
// this target": it reads the view as it is now, has the target's connector plan
// the difference, and applies it. Duplicates, replays and reordering are harmless.
package deliver

import (
	"context"
	"io"
	"time"

	"varco/shared/config"
	"varco/shared/difference"
	"varco/shared/fields"
	"varco/shared/ledger"
)

// A Connector speaks to one target. It is safe for concurrent use.
type Connector interface {
	// Open returns a session for one goroutine. An error means that the target is down.
	Open(ctx context.Context) (Session, error)
	// Check tests the settings against the live target, and writes nothing.
	Check(ctx context.Context) config.Problems
	Close()
}

// A Factory makes a target's connector from settings that have been read and found right.
type Factory func(Vault, Registry) Connector

// A Session is a conversation with one server of a target, so that it reads its own writes.
type Session interface {
	// Plan reads the target and sets each job's Plan, or its Err. It writes
	// nothing. An error that it returns concerns every job.
	Plan(ctx context.Context, jobs []*Job) error
	// Apply carries out the jobs' plans. It sets Err on each job that it does
	// not finish, and leaves in each Plan.Link what is then to be remembered.
	Apply(ctx context.Context, jobs []*Job, guard Guard)
	// Describe writes the jobs' plans as text, with no secret in it. A directory's is LDIF, and every
	// other line begins with #, so that a whole plan can go to an LDAP client. It is called once
	// more, with no jobs, after the last of them.
	Describe(ctx context.Context, w io.Writer, jobs []*Job) error
	Close()
}

// A Surveyor is a session that can look at a target as a whole.
type Surveyor interface {
	// Survey announces that the session will plan for everybody and apply
	// nothing, so it may read once what all subjects share.
	Survey(ctx context.Context) error
	// Entries calls page with all the entries in the target's containers. A
	// listing that was cut short is an error.
	Entries(ctx context.Context, page func([]ledger.Orphan) error) error
}

// A Census is a [Surveyor] that can also tell what lies beyond the target's own containers.
type Census interface {
	// Count calls page with every account that the target has, some perhaps twice.
	Count(ctx context.Context, page func([]Counted) error) (Totals, error)
}

// Totals are what a [Census] knows at its end.
type Totals struct {
	SharedLogins []SharedLogin
	// Marks, unless it is nil, returns the [Plan.Mark] that an entry's subject would now get, or zero.
	Marks func(entryID string) Mark
}

// A Counted is one entry of a [Census].
type Counted struct {
	ID, DN    string
	Container string // the same for entries that lie side by side; empty in the target's own
}

// A SharedLogin is one that the entries of several people have.
type SharedLogin struct {
	Login   string   `json:"login"`
	Entries []string `json:"entries"` // their DNs
}

// A Paced is a connector whose target takes only so many requests in a batch's time.
type Paced interface {
	// BatchSize returns the most subjects that a batch should have.
	BatchSize() int
}

// A Pacer is a [Registry] through which all the workers of a target share its time; see [ledger.Ledger.Pace].
type Pacer interface {
	Pace(ctx context.Context, target string, take, pause time.Duration) (wait time.Duration, err error)
}

// A SizeChecker is a connector whose target may limit how many entries it lists.
type SizeChecker interface {
	// CheckSize tests that limit against a number of accounts, and writes nothing.
	CheckSize(ctx context.Context, accounts int) config.Problems
}

// A Prover is a connector that can show the effect of its writes, on an account that it invents and removes.
type Prover interface {
	// Prove returns the steps up to the first that fails, and any trouble in
	// tidying up. It takes from sample, which may be nil, what says where an account goes.
	Prove(ctx context.Context, sample fields.Row) []ProofStep
}

// A ProofStep is one thing that a [Prover] has tried.
type ProofStep struct {
	Step    string `json:"step"`
	Detail  string `json:"detail,omitempty"`
	Skipped bool   `json:"skipped,omitempty"`
	Error   string `json:"error,omitempty"` // with the remedy
}

// A Guard runs work under locks that exclude other workers; see [ledger.Batch.Guard].
type Guard func(ctx context.Context, names map[string]bool, work func()) error

// A Registry tells a connector which subjects entries belong to.
type Registry interface {
	Owners(ctx context.Context, target string, entryIDs, claims []string) ([]ledger.Owner, error)
	Unidentified(ctx context.Context, target string, subjects []string) ([]ledger.Owner, error)
}

// A Register is a [Registry] that also knows subjects by more than their entries' ids; see [ledger.Ledger].
type Register interface {
	Registry
	OwnersByDN(ctx context.Context, targets, dns []string) ([]ledger.Owner, error)
	OwnersByLogin(ctx context.Context, targets, logins []string) ([]ledger.Owner, error)
	Inserted(ctx context.Context, target string, subjects []string) ([]string, error)
}

var (
	_ Register = (*ledger.Ledger)(nil)
	_ Pacer    = (*ledger.Ledger)(nil)
)

// An Action is what a plan does to an entry, in the words of the history.
type Action string

// The actions.
const (
	None    Action = ""
	Create  Action = "created"
	Update  Action = "updated"
	Disable Action = "disabled"
	Enable  Action = "enabled"
	Delete  Action = "deleted"
)

// A Plan is the difference between a subject's entry and what is wanted.
type Plan struct {
	Action  Action         // None if there is nothing to write
	Removal ledger.Removal // what the brake must allow first, if anything
	Note    string         // why nothing is written, if that needs saying
	Match   string         // the entry that was found and how, for explain
	Name    string         // the person's, if the target has it
	Found   []string       // the ids of all the entries that were found for the subject, which are no orphans
	Mark    Mark           // of all that it was made from on the target, if a [Census] can tell the same

	// Intent, if not nil, is committed before the first write. It must let an
	// attempt that follows a crash find whatever this one leaves behind.
	Intent *ledger.Link
	Link   ledger.Link // to remember afterwards

	// Problem is something wrong with the record that must not stop the writes:
	// a leaver is disabled even if the row has a fault. It fails the job afterwards.
	Problem  error
	Warnings []string
	// Open says why a person who is blocked could still log in after the writes.
	Open error
	// OpenElsewhere names an entry that is not the blocked subject's to lock, though the search finds it and it lets somebody in.
	OpenElsewhere error
	// Barred says that access has been ended in another way than the lock that the plan still tries.
	Barred bool
	// Shut says that a lock which is not Varco's keeps the person out, and stays.
	Shut bool
	// WrotePasswords is set by Apply: the keys of Link.Passwords that the target has accepted.
	WrotePasswords []string
	// Gives is the name that the entry takes, which others may be waiting to refer to.
	Gives string
	// Took is set by Apply when Action was done, even if a later step failed.
	Took bool

	Writes any // the connector's own form of the plan; a [Differ], to be shown to operators
}

// A Differ tells what a plan writes, beside what its Action says.
type Differ interface {
	Differences() []difference.Difference
}
