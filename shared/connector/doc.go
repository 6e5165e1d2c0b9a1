// Package connector has one package below it for each kind of target. Its own tests
// are the behaviour that every kind must have; see "Adding a kind of target" in docs/architecture.md.
package connector
