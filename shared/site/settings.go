package site

import (
	"varco/shared/config"
	"varco/shared/connector/database"
	"varco/shared/connector/ldap"
	"varco/shared/connector/scim"
	"varco/shared/connector/webservice"
	"varco/shared/deliver"
)

// Settings are a settings file that has been read and found right, as far as
// that can be told without a server.
type Settings struct {
	*config.Config
	factories map[string]deliver.Factory
}

// Load reads the settings file. Its error is a [config.Problems] with all that
// is wrong; warnings stay in [config.Config.Problems]. A nil getenv is the
// process's environment.
func Load(path string, getenv func(string) string) (*Settings, error) {
	s := Read(path, getenv)
	if err := s.Problems().Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// Read is [Load] for a caller that wants the warnings with the errors. Unless
// [config.Config.Problems] has only warnings, the result must not be opened.
func Read(path string, getenv func(string) string) *Settings {
	s := &Settings{Config: config.Read(path, getenv), factories: map[string]deliver.Factory{}}
	for _, t := range s.Targets {
		switch t.Kind {
		case config.KindLDAP:
			s.factories[t.Name] = ldap.Configure(t)
		case config.KindSCIM:
			s.factories[t.Name] = scim.Configure(t)
		case config.KindWebService:
			s.factories[t.Name] = webservice.Configure(t)
		case config.KindDatabase:
			s.factories[t.Name] = database.Configure(t)
		}
	}
	return s
}
