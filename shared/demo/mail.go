package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"varco/shared/ledger"
	"varco/shared/notice"
	"varco/shared/sandbox"
	"varco/shared/terminal"
)

// proveMail looks for exactly one mail to the address, with the entry's login in it.
func (d *Demo) proveMail(address, login string) (seen observation, held bool) {
	mails := slices.DeleteFunc(slices.Clone(d.mailbox.Mails()), func(m sandbox.Mail) bool { return m.To != address })
	if len(mails) != 1 {
		return observation{"mail", fmt.Sprintf("%s has %s", address, terminal.Count(len(mails), "mail"))}, false
	}
	lines := strings.Split(mails[0].Body, "\n")
	i := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, login) })
	return observation{"mail", fmt.Sprintf("%s has %q: %s", address, mails[0].Subject, lines[max(i, 0)])}, i >= 0
}

// dropHeldMail does what an operator does after a first load of people who have long been there.
func (d *Demo) dropHeldMail(ctx context.Context) (dropped int, _ error) {
	held, err := d.Site.Mail.List(ctx, notice.Filter{States: []notice.State{notice.Held}}, ledger.Page{})
	if err != nil || len(held) == 0 {
		return 0, err
	}
	return d.Site.Mail.Drop(ctx, d.operator().Name, held)
}
