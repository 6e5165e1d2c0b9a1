package stack

import (
	"fmt"

	"varco/shared/config"
	"varco/shared/secrets"
)

// A supply is how a stack provides a secret that is no target's: the roles may read
// the one whose ARN is in a parameter, and the functions find it in a variable.
type supply struct{ parameter, variable string }

func (s supply) String() string {
	return fmt.Sprintf("give its ARN as the parameter %s, and write env:%s", s.parameter, s.variable)
}

func supplyOf(r config.Reference) (s supply, ok bool) {
	s, ok = map[string]supply{
		"database":       {"DatabaseSecretArn", "DATABASE_URL"},
		"database_login": {"DatabaseSecretArn", "DATABASE_LOGIN"},
		"secret_key":     {"SecretKeyArn", "VARCO_SECRET_KEY"},
		"password_key":   {"PasswordKeyArn", "VARCO_PASSWORD_KEY"},
		"login":          {"MailLoginArn", MailVariable},
		"key":            {"ConsoleKeyArn", "VARCO_CONSOLE_KEY"},
		"second_key":     {"ConsoleSecondKeyArn", "VARCO_CONSOLE_SECOND_KEY"},
	}[r.Setting]
	return s, ok && r.Target == ""
}

// unreadable says what is amiss with a secretsmanager: reference outside the targets.
func unreadable(r config.Reference) string {
	const fault = "names a secret by itself, and the functions may read only those in the stack's parameters; "
	if s, ok := supplyOf(r); ok {
		return fault + s.String()
	}
	return fault + "it is public, so write the value, or put it in a file beside the settings"
}

// unsupplied only warns, since such a reference works where it happens to name a parameter's secret.
// The console's are refused by [Pack].
func unsupplied(settings *config.Config) (warnings config.Problems) {
	for _, r := range settings.References {
		if r.Target == "" && !r.Console && r.Ref.Kind == secrets.Manager {
			warnings = append(warnings, r.Errorf("%s %s", r.Setting, unreadable(r)).AsWarning())
		}
	}
	return warnings
}
