package deliver

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash/maphash"
	"io"
	"maps"
	"os"
	"slices"
	"sync"

	"varco/shared/fields"
	"varco/shared/internal/checksum"
	"varco/shared/internal/sift"
	"varco/shared/ledger"
)

// A plan depends on the program, the settings, the row with its dates, the account and the entry.
// A seal is a sum of all these, taken when they called for nothing; a later sweep that comes to
// the same sum need not plan again. No seal is ever withdrawn: any change gives another sum.

// A Mark sums up all that a target has for one subject. Zero is none: the subject must be planned for.
type Mark uint64

// A Shortcut lets a sweep pass over the subjects for whom nothing has changed since an earlier one.
type Shortcut struct {
	seed      string   // of every seal; secret, if the rows have passwords. Empty if there are to be none
	seals     []uint64 // in order
	groupName string   // see [config.Target]
	hashes    maphash.Seed
	held      map[uint64]uint64 // by the subject's hash, the sum of their account and entry
}

// Shortcut returns the one that an earlier sweep's seals give, with the target's marks as they are now. Those may be nil.
func (p *Planner) Shortcut(ctx context.Context, seals []uint64, marks func(entryID string) Mark) (*Shortcut, error) {
	seed, err := p.sealSeed(ctx)
	s := &Shortcut{seed: seed, seals: seals, groupName: p.Target.GroupName, hashes: maphash.MakeSeed()}
	if slices.Sort(seals); err != nil || marks == nil || seed == "" || !s.has(s.Heading()) {
		return s, err
	}
	s.held = make(map[uint64]uint64, len(seals))
	return s, p.Ledger.EachAtRest(ctx, p.Target.Name, func(subject, entryID string, version ledger.Version) {
		if mark := marks(entryID); mark != 0 {
			s.held[maphash.String(s.hashes, subject)] = heldSum(version, mark)
		}
	})
}

// Heading is to be kept with the seals. It tells a later sweep whether they can be of use to it.
func (s *Shortcut) Heading() uint64 { return checksum.List{}.Text(s.seed).Sum() }

func (s *Shortcut) has(seal uint64) bool {
	_, found := slices.BinarySearch(s.seals, seal)
	return found
}

// program is a sum of the running program, or nothing if that cannot be read.
var program = sync.OnceValue(func() string {
	path, err := os.Executable()
	if err != nil {
		return ""
	}
	file, err := os.Open(path) //nolint:gosec // our own
	if err != nil {
		return ""
	}
	defer file.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return ""
	}
	return string(sum.Sum(nil))
})

func (p *Planner) sealSeed(ctx context.Context) (string, error) {
	key, err := p.Vault.fingerprinter(ctx)
	if err != nil || program() == "" || p.Vault.Config == nil {
		return "", err
	}
	seed := checksum.List{}.Text(program(), p.Vault.Config.Digest(), p.Target.Name)
	if key != nil {
		return string(key.Sum("seal", string(seed))), nil
	}
	return string(seed), nil
}

// passOver reads the view for those of subjects who may have a seal, and returns the jobs of those who do.
func (s *sweep) passOver(ctx context.Context, subjects []string) ([]*Job, error) {
	if len(s.shortcut.held) == 0 {
		return nil, nil
	}
	var jobs []*Job
	var held []uint64
	for _, subject := range subjects {
		if sum, ok := s.shortcut.held[maphash.String(s.shortcut.hashes, subject)]; ok {
			jobs, held = append(jobs, &Job{Subject: subject, PassedOver: true}), append(held, sum)
		}
	}
	if len(jobs) == 0 {
		return nil, nil
	} else if _, err := s.read(ctx, jobs, s.now); err != nil {
		return nil, err
	}
	sealer := sealer{seed: s.shortcut.seed, groupName: s.shortcut.groupName}
	for i, j := range jobs {
		j.Seal = sealer.of(j, held[i])
	}
	return sift.Where(jobs, func(j *Job) bool { return j.Seal != 0 && s.shortcut.has(j.Seal) }), nil
}

// seal gives one to each of the planned jobs that has nothing to do and nothing to say.
func (s *Shortcut) seal(jobs []*Job) {
	sealer := sealer{seed: s.seed, groupName: s.groupName}
	for _, j := range jobs {
		w, plan := j.work, &j.Plan
		atRest := len(w.Deliveries) == 0 && !w.Announced && w.Removal.Decision == "" && w.Change.Decision == ""
		right := plan.Action == None && len(plan.Warnings) == 0 && j.Wrong() == nil && j.wanted.digest.text == j.Known.Digest
		if s.seed != "" && plan.Mark != 0 && atRest && right && !j.Unrecorded() {
			j.Seal = sealer.of(j, heldSum(w.Version, plan.Mark))
		}
	}
}

func heldSum(version ledger.Version, mark Mark) uint64 {
	return make(checksum.List, 0, 16).Number(uint64(version)).Number(uint64(mark)).Sum()
}

// A sealer makes the seals of one page.
type sealer struct {
	seed, groupName string
	columns         []string
	list            checksum.List
}

// of returns zero for a job without a row, and for a leaver's: whether they are kept out can depend on more than their entry.
// Grants are in no seal, so whoever has one gets none.
func (s *sealer) of(j *Job, held uint64) uint64 {
	if j.Err != nil || j.Row == nil || j.State.Removed() || len(j.grants) > 0 {
		return 0
	} else if len(s.columns) != len(j.Row) {
		s.columns = slices.Sorted(maps.Keys(j.Row))
	}
	var groups uint64 // added up, since they have no order
	for _, group := range j.Groups {
		s.list = appendValue(s.list[:0], group[s.groupName]) // its other columns matter only while it is missing
		groups += s.list.Sum()
	}
	life := &j.wanted.life
	s.list = s.list[:0].Text(s.seed, j.Subject).Number(held).Number(groups).Time(life.EndsAt, life.GraceEnds, life.DueAt)
	for _, name := range s.columns {
		s.list = appendValue(s.list.Text(name), j.Row[name])
	}
	return s.list.Sum()
}

func appendValue(list checksum.List, value any) checksum.List {
	switch v := value.(type) {
	case nil:
		return list.Text("")
	case string:
		return list.Text("'", v)
	case []any:
		list = list.Text("[").Number(uint64(len(v)))
		for _, element := range v {
			list = appendValue(list, element)
		}
		return list
	}
	return list.Text(fmt.Sprintf("%T", value), fields.Text(value))
}
