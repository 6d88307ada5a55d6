package ftmp

import (
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

// Package layout shows that the shell reads the clock only for the time since its epoch.
func TestFieldClockJumpCannotMoveTheEpoch(t *testing.T) {
	node, err := Start(Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		t.Fatal(err)
	}
	if err := node.Close(); err != nil || node.epoch == node.epoch.Round(0) || node.now() > time.Minute { //nolint:staticcheck // == sees the monotonic reading
		t.Errorf("the epoch %v has no monotonic reading (or Close failed: %v)", node.epoch, err)
	}
}
