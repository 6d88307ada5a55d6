package cli

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
)

type gatedWriter struct {
	open chan struct{}
	bytes.Buffer
}

func (w *gatedWriter) Write(b []byte) (int, error) {
	<-w.open
	return w.Buffer.Write(b)
}

func TestABlockedLogDropsLinesAndCountsThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &gatedWriter{open: make(chan struct{})}
		logger, stop := QueueLog(slog.New(slog.NewTextHandler(out, nil)))
		logger.Info("first")
		synctest.Wait()
		for range maxQueued + 7 {
			logger.With("a", 1).WithGroup("g").Info("more", "b", 2)
		}
		stop()
		close(out.open)
		synctest.Wait()
		if log := out.String(); strings.Count(log, "msg=more a=1 g.b=2") != maxQueued || !strings.Contains(log, `"7 lines of the log were dropped`) {
			t.Errorf("the log ends in %s", log[max(0, len(log)-300):])
		}
	})
}
