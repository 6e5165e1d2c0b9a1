package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"varco/shared/catalogue"
	"varco/shared/site"
)

const aboutGrantee = "PERSON is a subject or a login. The command writes at once, and exits 1 if the target is not yet as it should be."

func (a *app) grantCommand() *cobra.Command {
	var until, reason string
	cmd := &cobra.Command{
		Use:   "grant APP PERSON --until DATE --reason TEXT",
		Short: "Give one person an application through a date",
		Long: "Put one person in an application's group through a date. A grant ends by itself, and with the account.\n" +
			"A second one takes the place of the first.\n" + aboutGrantee + "\nFor the rights that Varco itself needs, see varco grants.",
		Example: `  varco grant Lab a.neri --until 2027-07-31 --reason "thesis"`,
		Args:    cobra.ExactArgs(2),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			effect, err := s.operator().Grant(ctx, args[0], args[1], until, reason)
			if err != nil {
				return err
			}
			return a.printEffects([]site.Effect{effect}, "The grant stays recorded, and Varco applies it as soon as it can.")
		}),
	}
	cmd.Flags().StringVar(&until, "until", "", "the last `date` on which it holds")
	cobra.CheckErr(cmd.MarkFlagRequired("until"))
	return a.withJSON(withReason(cmd, &reason))
}

func (a *app) revokeCommand() *cobra.Command {
	return a.withJSON(&cobra.Command{
		Use:   "revoke APP PERSON",
		Short: "End a grant before its date",
		Long:  "End a grant before its date. Somebody whom the view puts in the group stays in it.\n" + aboutGrantee,
		Args:  cobra.ExactArgs(2),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			effect, err := s.operator().Revoke(ctx, args[0], args[1])
			if err != nil {
				return err
			}
			return a.printEffects([]site.Effect{effect}, "The grant is over, and Varco takes the group away once the target and the brake allow.")
		}),
	})
}

func refusalOf(err error) *catalogue.RefusalError {
	refusal, _ := errors.AsType[*catalogue.RefusalError](err)
	return refusal
}

func explainGrants(t table, s scope, e site.Explanation) {
	for _, g := range e.Grants {
		if g.Over {
			t.row("grant is over", g.Group+" is still to be taken away")
		} else {
			t.row("granted", fmt.Sprintf("%s through %s, by %s on %s: %s", g.Application, s.lastDay(g.Until), g.Actor, s.moment(g.MadeAt), g.Reason))
		}
	}
}
