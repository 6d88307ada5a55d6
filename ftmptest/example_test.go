package ftmptest_test

import (
	"context"
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/ftmptest"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	var network transport.Memory
	group := ftmp.GroupConfig{Order: ftmp.Sequencer, Timeout: 2 * time.Second}
	fmt.Println(ftmptest.Test(context.Background(), group, func(id ftmp.ProcessorID) (ftmp.Config, error) {
		return ftmp.Config{ID: id, Transport: network.Attach()}, nil
	}))
	// Output: <nil>
}
