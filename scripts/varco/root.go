package main

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/user"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"varco/shared/config"
	"varco/shared/site"
)

// An app is one run of the command: its streams, and the flags that subcommands share.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	args                   []string
	config, target, remote string
	json                   bool

	interrupt func()         // ends the command's context; nil in the stack's function
	hangups   chan os.Signal // for a command that reloads

	settingsFile                    string
	findSettings, warnOfEnvironment sync.Once
	zone                            atomic.Pointer[time.Location] // of the log

	log        *slog.Logger // for the site; nil logs nothing
	looks      bool         // the command writes nothing, so a standby will do
	summarises bool         // it ends by listing the failures
	parsed     bool         // cobra has accepted the command line
	served     *served      // nil, unless this is the stack's function
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "varco",
		Short: "Keep a university's directories in step with its student records",
		Long: `Varco keeps a university's directories in step with its student records.
To see it at work on private servers: varco demo

Exit status: 0 fine; 1 findings, failures, held items, drift or an unreachable server;
2 wrong usage or settings.`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			a.watchSignals(cmd)
			if err := a.route(cmd); err != nil {
				a.parsed = true
				return err
			}
			// Cobra would check these only later, when an error no longer counts as wrong usage.
			err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			a.parsed = err == nil
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("remote") { // as when $STACK is empty, and the command is taken for the stack
				return usagef("--remote %s is followed by no command; it takes the stack's name first", a.remote)
			}
			return cmd.Help()
		},
	}
	root.SetVersionTemplate("varco {{.Version}}\n")
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.PersistentFlags().StringVarP(&a.config, "config", "c", "", "the settings `file` (default $VARCO_CONFIG, else ./varco.yaml, else /etc/varco/varco.yaml)")
	root.PersistentFlags().StringVarP(&a.target, "target", "t", "", "only the target with this `name`")
	root.PersistentFlags().StringVar(&a.remote, "remote", "", "run the command inside the AWS `stack` of this name, with its settings and secrets")
	cobra.CheckErr(root.MarkPersistentFlagFilename("config", "yaml", "yml"))
	cobra.CheckErr(root.RegisterFlagCompletionFunc("target", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		return config.Read(config.Path(a.config), nil).TargetNames(), cobra.ShellCompDirectiveNoFileComp
	}))

	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Set up:",
		local(tidying(a.demoCommand()), "it starts servers on this machine"),
		local(a.initCommand(), "it writes the settings on this machine"),
		looking(a.checkCommand()),
		tidying(a.proveCommand()),
		looking(tidying(a.grantsCommand())),
		tidying(a.migrateCommand()),
		local(tidying(a.uninstallCommand()), "the stack's functions must be gone first"),
		a.smokeCommand(),
		local(a.keygenCommand(), "the keys belong on this machine"),
		local(a.sealCommand(), "it needs only the public key, on this machine"),
	)
	section("Work:",
		local(tidying(a.runCommand()), "without --until-idle it has no end, and the stack does its work"),
		a.resyncCommand(),
		a.reconcileCommand(),
	)
	section("Look:",
		looking(a.statusCommand()),
		looking(a.planCommand()),
		looking(a.explainCommand()),
		looking(a.logCommand()),
		looking(a.exceptionsCommand()),
		local(a.consoleCommand(), "it serves pages until it is interrupted"),
	)
	section("Step in:",
		tidying(a.dlqCommand()),
		a.heldCommand(),
		a.blockCommand(),
		a.unblockCommand(),
		a.extendCommand(),
		a.unextendCommand(),
		a.relinkCommand(),
		a.pauseCommand(),
		a.resumeCommand(),
		a.targetCommand(),
	)
	section("Applications and mail:",
		a.appCommand(),
		a.grantCommand(),
		a.revokeCommand(),
		a.mailCommand(),
	)
	root.AddCommand(looking(a.versionCommand()))
	return root
}

// parent returns a command that only holds others.
func parent(name, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return usagef("%s needs a subcommand; see %s --help", name, cmd.CommandPath())
		},
	}
	cmd.AddCommand(children...)
	return cmd
}

// withJSON gives cmd the flag --json.
func (a *app) withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&a.json, "json", false, "print JSON")
	return cmd
}

// A scope is an open site and the targets that --target leaves.
type scope struct {
	*site.Site
	selected []*site.Target
	actor    string // whom the audit names
}

// open builds the site, which the caller closes. It contacts no server.
func (a *app) open(settings *site.Settings) (scope, error) {
	opened, err := site.Open(settings, a.siteOptions())
	if err != nil {
		return scope{}, err
	}
	selected, err := opened.Select(a.target)
	if err != nil {
		opened.Close()
		return scope{}, err
	}
	return scope{opened, selected, a.actor()}, nil
}

// withSite calls work with the site of the settings file, migrated or not.
func (a *app) withSite(ctx context.Context, work func(scope) error) error {
	settings, err := a.load()
	if err != nil {
		return err
	}
	if err := a.checkDatabaseSetting(ctx, settings); err != nil {
		return err
	}
	s, err := a.open(settings)
	if err != nil {
		return err
	}
	defer s.Close()
	return work(s)
}

// onSite makes a command's RunE from work that needs a migrated site.
func (a *app) onSite(work func(ctx context.Context, s scope, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		return a.withSite(ctx, func(s scope) error {
			if err := s.Ready(ctx); err != nil {
				return err
			}
			// What this command queues, that process would carry out in its own way. A summary has the finding itself.
			if acts(cmd) && !a.summarises {
				found, _ := s.OtherSettings(ctx) // the work meets the same error
				for _, f := range found {
					a.warnf("varco: %s\n", f.String())
				}
			}
			return work(ctx, s, args)
		})
	}
}

func (s scope) operator() site.Operator { return site.Operator{Site: s.Site, Name: s.actor} }

// actor returns the name of the system's user or, in the function, the caller's IAM identity.
func (a *app) actor() string {
	if a.served != nil {
		return a.served.Caller
	}
	current, err := user.Current()
	if err != nil { // a container may run under an id that has no name
		return "unknown"
	}
	return current.Username
}
