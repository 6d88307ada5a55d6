package replica_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"math/rand/v2"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

// lottery is a state that only the primary changes. The same type is its command.
type lottery struct {
	Token  uint64
	Winner int
}

func (l *lottery) ApplyChange(c replica.Change) { l.Token = c.Token }

// Apply takes over what the primary has worked out, unless that is no longer the primary.
func (l *lottery) Apply(command []byte) []byte {
	var update lottery
	if json.Unmarshal(command, &update) != nil || update.Token != l.Token {
		return []byte("refused")
	}
	l.Winner = update.Winner
	return []byte("taken")
}

func (l *lottery) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(l)
	return bytes.NewReader(data), err
}

func (l *lottery) Restore(snapshot io.Reader) error { return json.NewDecoder(snapshot).Decode(l) }

// In passive replication only the primary computes, so its work need not be deterministic. The others apply the result.
func ExampleReplica_Lead() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach(), Logger: slog.New(slog.DiscardHandler)})
	check(err)
	r, err := replica.Start(ctx, node, replica.Config{Group: ftmp.GroupConfig{Name: "lottery", Founders: []ftmp.ProcessorID{1}}}, &lottery{})
	check(err)

	leading, token, err := r.Lead(ctx)
	check(err)
	for _, token := range []uint64{token, token - 1} { // the second is an earlier primary's
		update, err := json.Marshal(lottery{Token: token, Winner: rand.IntN(100)})
		check(err)
		result, err := r.Apply(leading, update)
		check(err)
		fmt.Println(string(result))
	}
	check(r.Close(ctx))
	check(node.Close())
	// Output:
	// taken
	// refused
}
