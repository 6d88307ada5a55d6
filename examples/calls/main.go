// Calls runs a replicated client and a replicated server in one process, on
// loopback. Three tellers each make the same three deposits, and each of the
// three banks executes every deposit once.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
)

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	err := run(ctx, func(id ftmp.ProcessorID) ftmp.Config { return ftmp.Config{ID: id} })
	if cancel(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, config func(ftmp.ProcessorID) ftmp.Config) (err error) {
	var hosts [6]*connection.Host
	for i := range hosts {
		node, startErr := ftmp.Start(config(ftmp.ProcessorID(i + 1)))
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		if hosts[i], err = connection.NewHost(node); err != nil {
			return err
		}
	}
	var replicas sync.WaitGroup
	var errs [6]error
	for i := range 3 {
		replicas.Go(func() { errs[i] = bank(ctx, hosts[i]) })
		replicas.Go(func() { errs[3+i] = teller(ctx, hosts[3+i]) })
	}
	replicas.Wait()
	return errors.Join(errs[:]...)
}

// bank starts a server replica. To let others join later, it would also set State.
func bank(ctx context.Context, host *connection.Host) error {
	balance := 0
	_, err := host.Serve(ctx, connection.ServerConfig{
		Group: ftmp.GroupConfig{Name: "bank", Founders: []ftmp.ProcessorID{1, 2, 3}},
		Handle: func(_ context.Context, request connection.Request) ([]byte, error) {
			amount, err := strconv.Atoi(string(request.Data))
			if err != nil {
				return []byte("that is no amount"), nil // an error would stop the replica
			}
			balance += amount
			return fmt.Append(nil, balance), nil
		},
	})
	return err
}

// teller is a client replica. Its n-th call is the same call as its siblings' n-th.
func teller(ctx context.Context, host *connection.Host) error {
	conn, err := host.Dial(ctx, connection.DialConfig{Client: connection.Name{Group: "teller"}, Server: connection.Name{Group: "bank"}})
	if err != nil {
		return err
	}
	var balances []string
	for _, amount := range []string{"10", "20", "30"} {
		result, err := conn.Call(ctx, []byte(amount), connection.Majority())
		if err != nil {
			return err
		}
		balances = append(balances, string(result.Data))
	}
	fmt.Println("balances", balances)
	return conn.Close(ctx)
}
