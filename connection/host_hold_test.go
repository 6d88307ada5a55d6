package connection_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	. "github.com/goftmp/go-ftmp/connection" //nolint:revive // the tests read as the API does
)

func TestHeldRequestsGoOutAfterCancellationsAndAClose(t *testing.T) {
	for range 6 {
		inTown(t, func(t *testing.T, w *town) {
			books := w.found(shop, 3, func(_ *book, _ context.Context, r Request) string {
				if r.Number%50 == 0 {
					time.Sleep(time.Millisecond)
				}
				return string(r.Data)
			}, nil)
			for _, h := range []*host{w.host(), books[0].host} {
				conn, doomed := h.dial(Name{Group: fmt.Sprint("a", h.id)}, shop), h.dial(Name{Group: fmt.Sprint("b", h.id)}, shop)
				var callers sync.WaitGroup
				for i := range 48 {
					callers.Go(func() {
						c, buffer := []*Conn{conn, doomed}[i%2], []byte(nil)
						for n := range 30 {
							ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
							cancelled := rand.IntN(3) == 0
							if cancelled {
								go cancel()
							}
							if i == 1 && n == 15 {
								callers.Go(func() { _ = doomed.Close(patient(t)) })
							}
							buffer = fmt.Append(buffer[:0], i, " ", n)
							r, err := c.Call(ctx, buffer, First())
							if cancel(); err == nil && string(r.Data) != string(buffer) || err != nil && !cancelled && c == conn {
								t.Errorf("%s gives %q, %v", buffer, r.Data, err)
							}
						}
					})
				}
				callers.Wait()
				for range 5 {
					start := time.Now()
					if call(t, conn, "alone", First()); time.Since(start) > 2*time.Millisecond {
						t.Errorf("a lone call takes %v", time.Since(start))
					}
				}
				if h != books[0].host {
					must(t, h.Close(patient(t)))
				}
			}
			first, _ := books[0].read()
			if other, _ := books[1].read(); fmt.Sprint(first) != fmt.Sprint(other) {
				t.Error("the replicas differ")
			}
		})
	}
}
