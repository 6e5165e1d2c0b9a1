package record

import "varco/shared/deliver"

// Isolate calls try with all of items. If one is wrong it halves them until
// that one stands alone, and hands it to refused. Any other error ends it.
func Isolate[T any](items []T, try func([]T) error, refused func(T, error)) error {
	if len(items) == 0 {
		return nil
	}
	switch err := try(items); {
	case !deliver.Wrong.Is(err):
		return err
	case len(items) == 1:
		refused(items[0], err)
		return nil
	}
	if err := Isolate(items[:len(items)/2], try, refused); err != nil {
		return err
	}
	return Isolate(items[len(items)/2:], try, refused)
}
