// Bolt is a replica that keeps its state in a bbolt database of its own, and at a
// restart is given only the commands that the database lacks. Each argument raises a counter.
//
//	bolt -dir data apples pears apples
//
// It is a group of one, on a network in memory. More members need only other settings.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

func main() {
	dir := flag.String("dir", "data", "where the database and the replica's log go")
	flag.Parse()
	if err := run(context.Background(), *dir, flag.Args(), func(s *store) replica.StateMachine { return s }); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, dir string, names []string, wrap func(*store) replica.StateMachine) (err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	s := &store{commit: (*bbolt.Tx).Commit}
	if s.db, err = bbolt.Open(filepath.Join(dir, "counters.db"), 0o600, &bbolt.Options{Timeout: time.Second}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	cfg := replica.Config{Group: ftmp.GroupConfig{Name: "counters", Founders: []ftmp.ProcessorID{1}}, DataDir: filepath.Join(dir, "replica")}
	r, err := replica.Start(ctx, node, cfg, wrap(s))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close(ctx)) }()
	calls := make([]*connection.Call, len(names))
	for i, name := range names {
		if calls[i], err = r.Submit(ctx, []byte(name)); err != nil {
			return err
		}
	}
	for i, call := range calls {
		result, err := call.Wait(ctx)
		if err != nil {
			return err
		}
		fmt.Printf("%q is %s\n", names[i], result.Data)
	}
	return nil
}
