package main

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"
)

// output is what a running process has printed.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *output) await(ctx context.Context, text string) error {
	for !strings.Contains(o.String(), text) {
		if ctx.Err() != nil {
			return fmt.Errorf("it never printed %q:\n%s", text, o)
		}
		time.Sleep(10 * time.Millisecond)
	}
	return nil
}
