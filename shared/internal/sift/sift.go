// Package sift has the filter that the package slices lacks: one that leaves its argument as it is.
package sift

// Where returns the items that keep says yes to, or nil.
func Where[T any](items []T, keep func(T) bool) (kept []T) {
	for _, item := range items {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}
