module github.com/goftmp/go-ftmp/examples/bolt

go 1.26.0

require (
	github.com/goftmp/go-ftmp v0.0.0
	go.etcd.io/bbolt v1.4.3
)

require (
	github.com/looplab/fsm v1.0.3 // indirect
	golang.org/x/net v0.64.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
	golang.org/x/text v0.44.0 // indirect
)

replace github.com/goftmp/go-ftmp => ../../
