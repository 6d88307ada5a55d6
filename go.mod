module github.com/goftmp/go-ftmp

go 1.26.0

require (
	github.com/looplab/fsm v1.0.3
	golang.org/x/net v0.64.0
	golang.org/x/sys v0.50.0
	golang.org/x/text v0.44.0
	pgregory.net/rapid v1.3.0
)
