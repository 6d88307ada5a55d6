package sim_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/sim"
)

type silentApp struct{}

func (silentApp) Deliver(ftmp.Event) {}

func TestAPostToAGroupThatTheScenarioLacksFailsTheRun(t *testing.T) {
	scenario, err := sim.Parse("test", strings.NewReader("group Orders founders 1-3\nat 1s wait 1s"))
	if err != nil {
		t.Fatal(err)
	}
	for group, fails := range map[string]bool{"orders": false, "Orders": true} {
		result := sim.Run(scenario, sim.Options{NewApp: func(m *sim.Member) sim.App {
			m.After(time.Second, func() { m.Post(group, []byte("hello")) })
			return silentApp{}
		}})
		if strings.Contains(fmt.Sprint(result.Err), "no such group") != fails || !fails && result.Err != nil {
			t.Errorf("posting to %s: %v", group, result.Err)
		}
	}
}
