package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

const (
	maxKey   = 1 << 10
	maxValue = 8 << 20
	patience = 5 * time.Second
)

type server struct {
	store   store
	node    atomic.Pointer[ftmp.Node]
	started chan struct{} // closed once replica is set
	replica *replica.Replica
}

// await returns the replica. While that catches up it fails at once, but /readyz
// may say 200 a moment before replica.Start returns, and then it waits.
func (s *server) await(ctx context.Context) (*replica.Replica, error) {
	select {
	case <-s.started:
		return s.replica, nil
	default:
	}
	if node := s.node.Load(); node == nil || node.Status().Ready() != nil {
		return nil, replica.ErrCatchingUp
	}
	select {
	case <-s.started:
		return s.replica, nil
	case <-ctx.Done():
		return nil, replica.ErrCatchingUp
	}
}

// caller is the replica, as one request uses it.
type caller struct {
	*replica.Replica
	idempotencyKey string
}

// Apply runs a command once, however often a request with the same key is repeated.
func (c caller) Apply(ctx context.Context, command []byte) ([]byte, error) {
	if c.idempotencyKey == "" {
		return c.Replica.Apply(ctx, command)
	}
	return c.ApplyOnce(ctx, c.idempotencyKey, command)
}

// An operation returns a status and a body, or the error that kept the group from answering.
type operation func(ctx context.Context, r caller, key string, value []byte) (int, []byte, error)

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /kv/{key}", s.handle(s.get))
	mux.Handle("PUT /kv/{key}", s.handle(s.put))
	mux.Handle("POST /kv/{key}/incr", s.handle(s.increment))
	return mux
}

func (s *server) get(ctx context.Context, r caller, key string, _ []byte) (int, []byte, error) {
	status, value := http.StatusNotFound, []byte("there is no such key\n")
	err := r.Read(ctx, func() {
		if stored, exists := s.store[key]; exists {
			status, value = http.StatusOK, stored
		}
	})
	return status, value, err
}

func (s *server) put(ctx context.Context, r caller, key string, value []byte) (int, []byte, error) {
	_, err := r.Apply(ctx, command(put, key, value))
	return http.StatusOK, nil, err
}

func (s *server) increment(ctx context.Context, r caller, key string, _ []byte) (int, []byte, error) {
	number, err := r.Apply(ctx, command(increment, key, nil))
	if len(number) == 0 {
		return http.StatusConflict, []byte("the value is not a number that can be raised\n"), err
	}
	return http.StatusOK, number, err
}

func (s *server) handle(op operation) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		key := request.PathValue("key")
		value, err := io.ReadAll(http.MaxBytesReader(w, request.Body, maxValue))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || len(key) > maxKey {
			http.Error(w, fmt.Sprintf("a key has at most %d bytes, and a value %d", maxKey, maxValue), http.StatusRequestEntityTooLarge)
			return
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		ctx, cancel := context.WithTimeout(request.Context(), patience)
		defer cancel()
		status, body := 0, []byte(nil)
		r, err := s.await(ctx)
		if err == nil {
			status, body, err = op(ctx, caller{r, request.Header.Get("Idempotency-Key")}, key, value)
		}
		if errors.Is(err, replica.ErrKeyReused) {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		} else if err != nil {
			// A client that retries an increment in doubt, without an Idempotency-Key, may count it twice.
			w.Header().Set("In-Doubt", fmt.Sprint(errors.Is(err, ftmp.ErrInDoubt)))
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		// A value is never to be taken for a page.
		w.Header().Set("Content-Type", "application/octet-stream")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.WriteHeader(status)
		_, _ = w.Write(body) // if the client has gone, there is nobody to tell
	}
}
