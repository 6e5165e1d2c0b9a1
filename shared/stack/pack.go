package stack

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/secrets"
	"varco/shared/site"
)

// packedName is where a function looks for its settings.
const packedName = "varco.yaml"

// Variables returns the environment variables that the templates give the
// settings. Each holds the reference of a secret.
func Variables() []string {
	return []string{"DATABASE_URL", "DATABASE_LOGIN", "VARCO_SECRET_KEY", "VARCO_PASSWORD_KEY"}
}

// ConsoleVariables returns those that the console and the command have besides, if the stack has a console.
func ConsoleVariables() []string { return []string{"VARCO_CONSOLE_KEY", "VARCO_CONSOLE_SECOND_KEY"} }

// MailVariable is the one that the notifier and the command have besides, if the stack has the mail server's login.
const MailVariable = "VARCO_MAIL_LOGIN"

// Pack copies a settings file, and the files that it names, into a function's
// folder. It refuses, with [config.Problems], settings that would not work
// there, that do not fit the template, or that hold a password in clear:
// anybody who may read the function's code would have it.
func Pack(settingsFile, template, folder string) error {
	// A function has none of this machine's variables.
	settings := site.Read(settingsFile, func(string) string { return "" })
	var problems config.Problems
	files := map[string]string{packedName: settingsFile} // sources, by name in the package
	for _, r := range settings.References {
		fault := faultOf(r)
		if fault == "" && r.Ref.Kind == secrets.File {
			name, inside := packedPath(settings.Dir, r)
			if files[name] = r.Ref.Name; !inside {
				fault = "names a file by an absolute path or outside the settings file's folder, where a function cannot have it; copy it beside the settings and name it from there"
			} else if name == packedName || name == "bootstrap" {
				fault = "names a file whose name the function's package needs; rename it"
			}
		}
		if fault != "" {
			problem := r.Errorf("%s %s", r.Setting, fault)
			problem.Target = r.Target
			problems = append(problems, problem)
		}
	}
	for _, p := range settings.Problems() {
		// A variable that is missing has been explained better above.
		if !slices.ContainsFunc(problems, func(q config.Problem) bool { return q.Position == p.Position }) {
			problems = append(problems, p)
		}
	}
	problems = append(problems, fixedPasswords(settings.Config)...)
	if len(settings.Targets) > 0 {
		problems = append(problems, CheckTargets(settings.Config, template)...)
	}
	if err := problems.Err(); err != nil {
		return err
	}
	for name, source := range files {
		if err := copyFile(source, filepath.Join(folder, name)); err != nil {
			return err
		}
	}
	return nil
}

// embeddedPassword finds a password in a URL, a connection string, or RDS's JSON.
var embeddedPassword = regexp.MustCompile(`(?i)://[^/@\s]*:\S+@|password"?\s*[=:]`)

// faultOf says why a function must not be given the reference, if it must not.
func faultOf(r config.Reference) string {
	useManager, variables := "put it in Secrets Manager and write secretsmanager:NAME", Variables()
	if s, ok := supplyOf(r); ok {
		useManager, variables = "put it in Secrets Manager, "+s.String(), append(variables, s.variable)
	}
	if r.Console {
		variables = ConsoleVariables()
	}
	switch {
	case r.Ref.Kind == secrets.Manager && r.Console:
		return unreadable(r)
	case r.Ref.Kind == secrets.Manager:
		return ""
	case r.Ref.Kind == secrets.Env && !r.Secret:
		return "reads the variable " + r.Ref.Name + ", which a function does not have; write the value itself"
	case r.Ref.Kind == secrets.Env && !slices.Contains(variables, r.Ref.Name):
		return "reads the variable " + r.Ref.Name + ", which a function does not have; " + useManager
	case r.Ref.Kind == secrets.Env:
		return ""
	case r.Ref.Kind == secrets.File && r.Secret:
		return "is a secret in a file, which would be packed in clear; " + useManager
	case r.Secret && r.Console:
		return "holds a private key in clear; " + useManager
	case r.Ref.Kind == secrets.File && r.Console && r.Setting == "metadata":
		// It is public, may be larger than any other file, and has text that looks like a URL with a password.
		if info, err := os.Stat(r.Ref.Name); err != nil || !info.Mode().IsRegular() {
			return "names no file that can be read; put the identity provider's metadata beside the settings"
		}
		return ""
	}
	value, err := secrets.Resolver{}.Resolve(context.Background(), r.Ref)
	isDatabase := r.Setting == "database" || r.Setting == "DB_URL" // whose login may be a secret of its own
	switch text := value.Reveal(); {
	case err != nil:
		return "cannot be read: " + err.Error()
	case strings.Contains(text, "PRIVATE KEY-----"):
		return "holds a private key, which would be packed in clear; leave only the certificates"
	case embeddedPassword.MatchString(text), r.Secret && !isDatabase:
		return "holds a password in clear; " + useManager
	}
	return ""
}

// fixedPasswords finds attributes that would give everybody a password that is written in the file.
func fixedPasswords(settings *config.Config) (problems config.Problems) {
	for _, t := range settings.Targets {
		for _, a := range t.Attributes {
			if a.IsPassword && !a.Value.IsZero() && len(a.Value.Fields()) == 0 {
				problems = append(problems, t.Errorf(a.Position, "attribute %s holds a password in clear; take it from a column of the view", a.Name))
			}
		}
	}
	return problems
}

// packedPath returns where a function will look for the reference's file, and whether that is in its package.
func packedPath(dir string, r config.Reference) (name string, inside bool) {
	name, err := filepath.Rel(dir, r.Ref.Name)
	return name, err == nil && filepath.IsLocal(name) && !r.Ref.Absolute
}

func copyFile(source, destination string) error {
	content, err := os.ReadFile(source)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(destination), 0o755); err != nil {
		return err
	}
	return os.WriteFile(destination, content, 0o644) // Lambda runs as another user
}
