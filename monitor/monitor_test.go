package monitor_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"strings"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/monitor"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		log.Fatal(err)
	}
	// A name stays text, whatever is in it.
	if _, err := node.Join(context.Background(), ftmp.GroupConfig{Name: "a\"}\n\xff", Founders: []ftmp.ProcessorID{1}}); err != nil {
		log.Fatal(err)
	}
	page := httptest.NewRecorder()
	monitor.Handler(node).ServeHTTP(page, httptest.NewRequest("GET", "/metrics", nil))
	for line := range strings.Lines(page.Body.String()) {
		if strings.HasPrefix(line, "ftmp_members") {
			fmt.Print(line)
		}
	}
	fmt.Println(node.Close())
	// Output:
	// ftmp_members{group="a\"}\n?"} 1
	// <nil>
}
