// Package idlist works on lists of processors. It never changes a list that it
// is given, since lists are shared, and it keeps a sorted list sorted.
package idlist

import (
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
)

// Within returns the processors of list that are in allowed.
func Within(list, allowed []ftmp.ProcessorID) []ftmp.ProcessorID { return filter(list, allowed, true) }

// Without returns the processors of list that are not in barred.
func Without(list []ftmp.ProcessorID, barred ...ftmp.ProcessorID) []ftmp.ProcessorID {
	return filter(list, barred, false)
}

func filter(list, other []ftmp.ProcessorID, in bool) (kept []ftmp.ProcessorID) {
	for _, id := range list {
		if slices.Contains(other, id) == in {
			kept = append(kept, id)
		}
	}
	return kept
}

// With returns a list that has id too. The list must be sorted.
func With(list []ftmp.ProcessorID, id ftmp.ProcessorID) []ftmp.ProcessorID {
	if i, found := slices.BinarySearch(list, id); !found {
		return slices.Insert(slices.Clone(list), i, id)
	}
	return list
}
