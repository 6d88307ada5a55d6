package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// compareCORBA times omniORB's calls from a fourth host: to one server, and to three through a gateway.
func compareCORBA(ctx context.Context, hosts []netns.Host, runs int) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if output, err := exec.CommandContext(ctx, "../examples/counter/build.sh", tool("")).CombinedOutput(); err != nil {
		return fmt.Errorf("building the counter: %w\n%s", err, output)
	}
	for _, h := range hosts[5:] {
		if err := h.Plug(false); err != nil {
			return err
		}
	}
	direct, err := startMember(ctx, hosts[4], []string{tool("server"), "-ORBendPoint", "giop:tcp:" + hosts[4].IP() + ":2809"})
	if err != nil {
		return err
	}
	var gateway *member
	for i := 2; i >= 0; i-- {
		h := hosts[i]
		_, backendErr := startMember(ctx, h, []string{tool("server"), "-ORBendPoint", "giop:tcp:127.0.0.1:12809"})
		flags := fmt.Sprintf("gateway --id %d --members 1,2,3 --iface eth0 --insecure --iiop %s:2809 --backend 127.0.0.1:12809", h, h.IP())
		if gateway, err = startMember(ctx, h, append([]string{tool("ftmp")}, strings.Fields(flags)...)); err != nil || backendErr != nil {
			return errors.Join(err, backendErr)
		}
	}
	if err := errors.Join(direct.stdout.await(ctx, "IOR:"), gateway.stderr.await(ctx, "serving")); err != nil {
		return err
	}
	for range runs {
		for _, to := range []struct {
			name string
			host netns.Host
		}{{"direct", hosts[4]}, {"through a gateway", hosts[0]}} {
			fmt.Print(to.name, ": ")
			client := hosts[3].Command(ctx, tool("client"), "corbaloc::1.2@"+to.host.IP()+"/Counter", "time")
			if client.Stdout, client.Stderr = os.Stdout, os.Stderr; client.Run() != nil {
				return errors.New("the client has failed")
			}
		}
	}
	return nil
}
