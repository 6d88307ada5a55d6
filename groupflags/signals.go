package groupflags

import (
	"errors"
	"syscall"

	"github.com/goftmp/go-ftmp/internal/cli"
)

// ForceWith sets the function that SIGUSR1 calls to force a view, if
// --allow-forced-view is given. Pass the ForceViewRiskingSplitBrain method of
// the group or replica, once there is one.
func (n *Node) ForceWith(force func() error) { n.force.Store(&force) }

// handleSignals takes SIGHUP and SIGUSR1 whatever the flags, since either would otherwise end the process.
func (n *Node) handleSignals() (stop func()) {
	stopReloading := cli.OnSignal(syscall.SIGHUP, n.reloadKeys)
	if forceSignal == nil {
		if n.flags.mayForce {
			n.Logger.Warn("this system has no SIGUSR1, so a view cannot be forced")
		}
		return stopReloading
	}
	stopForcing := cli.OnSignal(forceSignal, func() {
		if err := n.forceView(); err != nil {
			n.Logger.Error("no view was forced: " + err.Error())
			return
		}
		n.Logger.Warn("a view was forced; if the missing voters still run anywhere, there are now two groups")
	})
	return func() {
		stopReloading()
		stopForcing()
	}
}

func (n *Node) forceView() error {
	switch force := n.force.Load(); {
	case n.flags.outsider:
		return errors.New("this process is a member of no group")
	case !n.flags.mayForce:
		return errors.New("that needs --allow-forced-view at the start; without it, stop every member and start the founders again")
	case force == nil:
		return errors.New("this member has not served yet, so it has nothing to go on from; force the view on another, or start all the founders")
	default:
		return (*force)()
	}
}

func (n *Node) reloadKeys() {
	if n.flags.keyFile == "" {
		n.Logger.Info("SIGHUP is ignored, since there is no --key-file to read again")
		return
	}
	keys, err := n.flags.readKeys()
	if err == nil {
		err = n.SetKeys(keys...)
	}
	if err != nil {
		n.Logger.Error("keeping the old keys: " + err.Error())
		return
	}
	n.Logger.Info("keys reloaded", "count", len(keys))
}
