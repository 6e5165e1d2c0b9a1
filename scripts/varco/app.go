package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"varco/shared/catalogue"
	"varco/shared/ledger"
	"varco/shared/terminal"
)

func (a *app) appCommand() *cobra.Command {
	return parent("app", "Keep the catalogue of applications",
		a.appAddCommand(), looking(a.appListCommand()), looking(a.appShowCommand()), a.appEditCommand(),
		a.appStateCommand("publish", "Show an application to those who may use it", catalogue.Published),
		a.appStateCommand("maintain", "Mark an application as in maintenance", catalogue.Maintenance),
		a.appStateCommand("unpublish", "Make an application a draft again", catalogue.Draft),
		a.appRemoveCommand(), looking(a.appLogCommand()))
}

// describing gives cmd the flags that describe an application, and returns what puts those that were given into one.
func (a *app) describing(cmd *cobra.Command) func(*catalogue.Application) error {
	var given catalogue.Application
	flags := cmd.Flags()
	flags.StringVar(&given.URL, "url", "", "its http or https `address`")
	flags.StringArrayVar(&given.Categories, "category", nil, "a `category`; repeat it, or put commas between several")
	flags.StringVar(&given.Description, "description", "", "a `text` for its tile")
	flags.StringVar(&given.Family, "family", "", "a `name` that its localised versions share")
	flags.StringVar(&given.Language, "language", "", "the `tag` of this version's language, such as it")
	flags.StringVar(&given.Group, "group", "", "the managed `group` of --target that gives access")
	return func(to *catalogue.Application) error {
		texts := map[string]*string{
			"name": &to.Name, "url": &to.URL, "description": &to.Description, "family": &to.Family, "language": &to.Language, "group": &to.Group, "target": &to.Target,
		}
		flags.Visit(func(f *pflag.Flag) {
			if text := texts[f.Name]; text != nil {
				*text = f.Value.String()
			}
		})
		if flags.Changed("category") {
			to.Categories = given.Categories
		}
		if public, _ := flags.GetBool("public"); public {
			to.Target, to.Group = "", given.Group
		}
		return nil
	}
}

func (a *app) appAddCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME --url U --category C [--target T [--group G]]",
		Short: "Add an application, as a draft",
		Long: `Add an application, as a draft. Without --target it is public. With it, it is for that target's
people: for all of them or, with --group, for those whom the view or a grant puts in that group.`,
		Example: `  varco app add Webmail --url https://mail.example.edu --category Communication --target students
  varco app add Lab --url https://lab.example.edu --category Education,Research --target students --group cn=lab,ou=Groups`,
		Args: cobra.ExactArgs(1),
	}
	describe := a.describing(cmd)
	cmd.RunE = a.onSite(func(ctx context.Context, s scope, args []string) (err error) {
		application := catalogue.Application{Name: args[0]}
		_ = describe(&application)
		application, err = s.Catalogue.Add(ctx, s.actor, application)
		return a.printApplication(application, err, "is added, as a draft; varco app publish shows it to people")
	})
	return a.withJSON(cmd)
}

func (a *app) appEditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "edit NAME",
		Short:   "Change what the flags name, and nothing else",
		Long:    "Change what the flags name, and nothing else. An empty value removes one. Grants follow a new group.",
		Example: `  varco app edit Lab --description "Virtual machines for the courses" --family ""`,
		Args:    cobra.ExactArgs(1),
	}
	describe := a.describing(cmd)
	cmd.Flags().String("name", "", "its new `name`")
	cmd.Flags().Bool("public", false, "take it from its target, and show it to everybody")
	cmd.RunE = a.onSite(func(ctx context.Context, s scope, args []string) error {
		if public, _ := cmd.Flags().GetBool("public"); public && a.target != "" {
			return usagef("an application is public or a target's; give --public or --target")
		}
		application, err := s.Catalogue.Edit(ctx, s.actor, args[0], describe)
		return a.printApplication(application, err, "is saved")
	})
	return a.withJSON(cmd)
}

func (a *app) appStateCommand(name, short string, state catalogue.State) *cobra.Command {
	says := map[catalogue.State]string{catalogue.Draft: "is a draft", catalogue.Published: "is published", catalogue.Maintenance: "is in maintenance"}[state]
	return a.withJSON(&cobra.Command{
		Use: name + " NAME", Short: short, Long: short + ". No group changes.", Args: cobra.ExactArgs(1),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			application, err := s.Catalogue.SetState(ctx, s.actor, args[0], state)
			return a.printApplication(application, err, says)
		}),
	})
}

func (a *app) printApplication(application catalogue.Application, err error, says string) error {
	if err != nil {
		return err
	} else if a.json {
		return a.printJSON(application)
	}
	a.printf("%s %s.\n", application.Name, says)
	return nil
}

func (a *app) appRemoveCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "remove NAME",
		Short: "Remove an application, and revoke its grants",
		Long:  "Remove an application. If it has grants, ask first, and revoke them. Its group stays, with those whom the view puts in it.",
		Args:  cobra.ExactArgs(1),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			agreed, err := a.agreeToRevoke(ctx, s, args[0], yes)
			if err != nil {
				return err
			}
			revoked, err := s.Catalogue.Remove(ctx, s.actor, args[0], agreed)
			if refusal := refusalOf(err); refusal != nil && refusal.Objection == catalogue.Conflict {
				return usagef("nothing was removed: %w, at a terminal or with --yes", err)
			} else if err != nil {
				return err
			}
			if a.printf("%s is removed.\n", args[0]); revoked > 0 {
				a.printf("The end of its %s is queued; see varco status.\n", terminal.Count(revoked, "grant"))
			}
			return nil
		}),
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask")
	return cmd
}

// agreeToRevoke returns how many grants may go with an application.
func (a *app) agreeToRevoke(ctx context.Context, s scope, name string, yes bool) (int, error) {
	if yes {
		return math.MaxInt, nil
	}
	application, err := s.Catalogue.Find(ctx, name, catalogue.Filter{})
	if err != nil || !terminal.Is(a.stdin) {
		return 0, nil //nolint:nilerr // the removal is refused, and logged
	}
	count, err := s.Catalogue.CountGrants(ctx, application)
	if err != nil || count == 0 {
		return 0, err
	}
	a.warnf("%s has %s, which will be revoked.\n", application.Name, terminal.Count(count, "grant"))
	return count, a.confirmRemoval(ctx)
}

func (a *app) appListCommand() *cobra.Command {
	var filter catalogue.Filter
	cmd := &cobra.Command{
		Use:   "list [WORD...]",
		Short: "List and search the applications, with how many people have each",
		Long:  "List the applications, or those that have every word in their name, description, categories or family.",
		RunE: a.onSite(func(ctx context.Context, s scope, words []string) error {
			filter.Text, filter.Target = strings.Join(words, " "), a.target
			applications, err := s.Catalogue.List(ctx, filter)
			if err != nil {
				return err
			}
			survey, err := s.Catalogue.Survey(ctx, applications)
			if err == nil && a.json {
				err = a.printJSON(survey)
			} else if err == nil {
				err = a.printSurvey(survey)
			}
			return cmp.Or(err, a.warnOfUnknown(survey.Applications...))
		}),
	}
	cmd.Flags().StringVar(&filter.Category, "category", "", "only those in this `category`")
	cmd.Flags().StringVar(&filter.Family, "family", "", "only the versions in this `family`")
	cmd.Flags().StringVar((*string)(&filter.State), "state", "", "only those in this `state`: draft, published or maintenance")
	cmd.Flags().BoolVar(&filter.Public, "public", false, "only the public ones")
	return a.withJSON(cmd)
}

func (a *app) printSurvey(survey catalogue.Survey) error {
	if len(survey.Applications) == 0 {
		a.printf("No application matches. varco app add makes one.\n")
		return nil
	}
	t := newTable(a.stdout, "NAME", "STATE", "FOR", "PEOPLE", "GRANTS", "CATEGORIES", "URL")
	for _, l := range survey.Applications {
		people, grants := "all", "-"
		if l.Access != nil {
			people, grants = terminal.Number(l.Access.People), terminal.Number(l.Access.Grants)
		}
		t.row(l.Name, l.State, cmp.Or(l.Target, "public"), people, grants, strings.Join(l.Categories, ", "), l.URL)
	}
	err := t.Flush()
	a.printf("\n")
	for _, c := range survey.Catalogues {
		a.printf("%s: %s (%s)", cmp.Or(c.Target, "public"), terminal.Count(c.Applications, "application"),
			terminal.Tally(c.States, catalogue.Published, catalogue.Maintenance, catalogue.Draft))
		if c.People != nil {
			a.printf(", %s with access", terminal.Count(*c.People, "account"))
		}
		a.printf("\n")
	}
	return err
}

// warnOfUnknown keeps a count that leaves the view out from passing for the whole.
func (a *app) warnOfUnknown(listed ...catalogue.Listed) error {
	var reasons []string
	for _, l := range listed {
		if l.Access != nil && l.Access.Unknown != "" && !slices.Contains(reasons, l.Access.Unknown) {
			reasons = append(reasons, l.Access.Unknown)
			a.warnf("varco: only grants are counted for %s: %s\n", l.Name, l.Access.Unknown)
		}
	}
	return troubleIf(reasons != nil)
}

func (a *app) appShowCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "show NAME",
		Short: "Show an application and who has it, by the view or by a grant",
		Args:  cobra.ExactArgs(1),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			application, err := s.Catalogue.Find(ctx, args[0], catalogue.Filter{})
			if err != nil {
				return err
			}
			l, err := s.Catalogue.Show(ctx, application)
			if err == nil && a.json {
				err = a.printJSON(struct {
					catalogue.Listed
					Holders []catalogue.Holder `json:"holders"`
				}{l, orEmpty(l.Holders())})
			} else if err == nil {
				err = a.printHolders(s, l, all)
			}
			return cmp.Or(err, a.warnOfUnknown(l))
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, fmt.Sprintf("list everybody, and not only the first %d", terminal.MaxItems))
	return a.withJSON(cmd)
}

func (a *app) printHolders(s scope, l catalogue.Listed, all bool) error {
	t := newTable(a.stdout)
	for _, fact := range [][2]string{
		{"name", l.Name}, {"state", string(l.State)}, {"description", l.Description}, {"URL", l.URL}, {"categories", strings.Join(l.Categories, ", ")},
		{"family", l.Family}, {"language", l.Language}, {"for", cmp.Or(l.Target, "everybody")}, {"group", l.Group},
	} {
		t.fact(fact[0], fact[1])
	}
	if l.Access != nil {
		t.row("access", terminal.Count(l.Access.People, "account")+", "+terminal.Count(l.Access.Grants, "grant"))
	}
	holders := l.Holders()
	if err := t.Flush(); err != nil || len(holders) == 0 {
		return err
	}
	a.printf("\n")
	t = newTable(a.stdout, "SUBJECT", "LOGIN", "HAS IT", "THROUGH", "BY", "REASON")
	for i, h := range holders {
		if i == terminal.MaxItems && !all {
			defer a.printf("and %s more; --all lists them\n", terminal.Number(len(holders)-i))
			break
		} else if g := h.Grant; g != nil {
			t.row(h.Subject, h.Login, h.How(), s.lastDay(g.Until), g.Actor, g.Reason)
		} else {
			t.row(h.Subject, h.Login, h.How(), "-", "-", "-")
		}
	}
	return t.Flush()
}

func (a *app) appLogCommand() *cobra.Command {
	var refused bool
	var limit uint
	cmd := &cobra.Command{
		Use:   "log [NAME]",
		Short: "List what was done to the catalogue, and what was refused",
		Args:  cobra.MaximumNArgs(1),
		RunE: a.onSite(func(ctx context.Context, s scope, args []string) error {
			operations, err := s.Catalogue.Log(ctx, strings.Join(args, ""), refused, ledger.Page{Limit: int(min(limit, math.MaxInt32))})
			if err != nil {
				return err
			} else if a.json {
				return a.printJSON(orEmpty(operations))
			}
			t := newTable(a.stdout, "WHEN", "WHO", "ACTION", "APPLICATION", "DETAIL")
			for _, op := range operations {
				if op.Refused {
					op.Detail = "REFUSED: " + op.Detail
				}
				t.row(s.moment(op.At), op.Actor, op.Action, op.Application, op.Detail)
			}
			return t.Flush()
		}),
	}
	cmd.Flags().BoolVar(&refused, "refused", false, "only what was refused")
	cmd.Flags().UintVar(&limit, "limit", 50, "the latest `N`; 0 is all")
	return a.withJSON(cmd)
}
