package postgres

import (
	"io/fs"
	"strings"
	"sync"
)

// Statements returns a way to look up the "-- name: x" sections of the embedded files that match pattern.
func Statements(files fs.FS, pattern string) func(name string) string {
	all := sync.OnceValue(func() map[string]string {
		named := map[string]string{}
		paths, _ := fs.Glob(files, pattern)
		for _, path := range paths {
			text, _ := fs.ReadFile(files, path)
			for _, section := range strings.Split(string(text), "-- name: ")[1:] {
				name, _, _ := strings.Cut(section, "\n")
				named[strings.TrimSpace(name)] = "-- " + section
			}
		}
		return named
	})
	return func(name string) string {
		sql, ok := all()[name]
		if !ok {
			panic("postgres: no statement named " + name)
		}
		return sql
	}
}

// Storable makes another system's words fit for a text column.
func Storable(s string) string {
	const most = 2000
	if len(s) > most {
		s = s[:most] + "…"
	}
	return strings.ToValidUTF8(strings.ReplaceAll(s, "\x00", ""), "\uFFFD")
}
