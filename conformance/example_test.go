package conformance_test

import (
	"errors"
	"fmt"

	"github.com/goftmp/go-ftmp/conformance"
)

func Example() {
	var trace []conformance.Event
	for process, senders := range map[string][]uint32{"a": {1, 2}, "b": {2, 1}} {
		trace = append(trace, conformance.Event{Process: process, Kind: conformance.View, Identity: "x", View: 1, Members: []uint32{1, 2}, Joined: []uint32{1, 2}})
		for _, from := range senders {
			trace = append(trace, conformance.Event{Process: process, Kind: conformance.Message, View: 1, From: from, Data: "hello"})
		}
	}
	if violation, ok := errors.AsType[*conformance.Violation](conformance.Check(trace)); ok {
		fmt.Println(violation.Property)
	}
	// Output: property 3 (total order)
}
