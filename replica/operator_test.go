package replica_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/connection/datadir"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// withJoinedKeepers runs a test with one founder, two more keepers, and one command.
func withJoinedKeepers(t *testing.T, test func(*testing.T, *cluster)) {
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		c.restart(2, 3)
		c.member(1).apply(10)
		test(t, c)
	})
}

func TestAWipedFounderWaitsForKeepersThatAreLoading(t *testing.T) {
	withJoinedKeepers(t, func(t *testing.T, c *cluster) {
		c.crash(1, 2, 3)
		must(t, os.RemoveAll(c.dir(1)))
		c.newState = func() *tally { return &tally{onRead: func() { time.Sleep(20 * time.Second) }} }
		c.restart(1, 2, 3)
		c.member(1).wantCount(1)
	})
}

func TestAWipedFounderRemembersAHistoryThatItHasHeardOf(t *testing.T) {
	withJoinedKeepers(t, func(t *testing.T, c *cluster) {
		c.crash(1, 3)
		must(t, os.RemoveAll(c.dir(1)))
		time.AfterFunc(10*time.Second, func() { c.crash(2) })
		for range 2 {
			_, err := c.start(1, &tally{})
			wantText(t, err, "has heard of history")
		}
	})
}

func (c *cluster) backup(id int) []byte {
	var backup bytes.Buffer
	_, err := c.member(id).Backup(patient(c.t), &backup)
	must(c.t, err)
	return backup.Bytes()
}

func (c *cluster) restore(id int, backup []byte) {
	must(c.t, os.RemoveAll(c.dir(id)))
	_, err := datadir.Restore(c.dir(id), ftmp.ProcessorID(id), bytes.NewReader(backup))
	must(c.t, err)
}

func TestARestoredDirectoryDoesNotServeBesideALiveGroup(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		c.restore(4, c.backup(1))
		_, err := c.start(4, &tally{})
		wantError(t, err, replica.ErrForeign)
		c.crash(3)
		c.restart(3)
	})
}

func TestTwoHistoriesThatBeginAtOnceAreNotReady(t *testing.T) {
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		backup := c.backup(1)
		c.crash(1)
		var starting sync.WaitGroup
		for id := 1; id <= 2; id++ {
			c.restore(id, backup)
			starting.Go(func() { c.members[id-1], _ = c.start(id, &tally{}) }) // one may be refused
		}
		starting.Wait()
		time.Sleep(10 * time.Second)
		if c.member(1).Replica != nil && c.member(2).Replica != nil {
			wantText(t, c.member(1).Progress().Waiting+c.member(2).Progress().Waiting, "replica 1 is in history", "replica 2 is in history")
		} else {
			c.log.Want(t, "on one host only", 2)
		}
	})
}

func TestAKeeperWithoutItsDirectoryIsNotReadyAndCanGiveABackup(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		c.member(1).apply(10)
		c.crash(3)
		disks := c.disks
		c.disks = ""
		three, err := c.start(3, &tally{})
		must(t, err)
		wantText(t, three.Progress().Waiting, "runs without its data directory")
		c.disks = disks
		c.crash(1, 2)
		time.Sleep(10 * time.Second)
		wantText(t, three.Progress().Waiting, "take a Backup")
		var backup bytes.Buffer
		at, err := three.Backup(patient(t), &backup)
		if wantError(t, err, ftmp.ErrNoQuorum); at.Index == 0 {
			t.Fatal("the backup is not whole")
		}
		must(t, three.node.Close())
		c.restore(1, backup.Bytes())
		c.restart(1)
		c.member(1).wantCount(1)
	})
}

func TestALogOutlastsALargerMaxMessage(t *testing.T) {
	withKeepers(t, 3, func(_ *testing.T, c *cluster) {
		c.crash(3)
		c.member(1).apply(3 << 20)
		c.crash(1, 2)
		c.cfg.Group.MaxMessage = 1 << 16
		c.restart(2, 3)
		c.member(3).wantCount(1)
	})
}

func TestKeepersWhoseLogsAreAtTheLimitHoldNoElections(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 300 MiB")
	}
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		one, release := c.member(1), make(chan struct{})
		must(t, one.Read(patient(t), func() { one.state.onPage = func(int) error { <-release; return nil } }))
		for err := error(nil); err == nil; time.Sleep(100 * time.Millisecond) {
			_, err = one.Apply(patient(t), make([]byte, 8<<20))
		}
		time.Sleep(30 * time.Second)
		if status := one.Progress(); status.Term > 1 || status.Disk.LogBytes > 340<<20 {
			t.Errorf("the replica has come to term %d, with %d bytes of log", status.Term, status.Disk.LogBytes)
		}
		wantText(t, one.Progress().Waiting, "WriteTo that hangs")
		close(release)
		must(t, one.Wait(patient(t)))
	})
}

func TestDamageToTheEndOfALogThatWasClosedIsNoticed(t *testing.T) {
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		for range 20 {
			c.member(1).apply(10)
		}
		must(t, c.member(1).Close(patient(t)))
		names, err := filepath.Glob(filepath.Join(c.dir(1), "log-*"))
		must(t, err)
		must(t, errors.Join(os.Truncate(names[0], 10*4096), os.Truncate(names[0], 16<<20)))
		_, err = datadir.Inspect(c.dir(1))
		wantError(t, err, datadir.ErrDamaged)
	})
}

func TestAReplicaStopsWhenItsDirectoryIsRemoved(t *testing.T) {
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		synctest.Wait() // a file that is made meanwhile would make RemoveAll fail
		must(t, os.RemoveAll(c.dir(1)))
		time.Sleep(2 * time.Second)
		wantError(t, c.member(1).Wait(patient(t)), os.ErrNotExist)
	})
}

func TestOtherPeoplesFilesAreLeftAlone(t *testing.T) {
	withKeepers(t, 1, func(t *testing.T, c *cluster) {
		c.crash(1)
		stray, theirs := filepath.Join(c.dir(1), "log-1797733811"), filepath.Join(c.dir(2), "manifest")
		must(t, errors.Join(os.WriteFile(stray, nil, 0o600), os.Mkdir(c.dir(2), 0o700), os.WriteFile(theirs, []byte("a list of what the ship carries"), 0o600)))
		c.restart(1)
		_, err := c.start(2, &tally{})
		wantError(t, err, replica.ErrForeign)
		for _, name := range []string{stray, theirs} {
			_, err := os.Stat(name)
			must(t, err)
		}
	})
}

func TestAFirstCheckpointThatFailsEverywhereLosesNothing(t *testing.T) {
	disks := t.TempDir()
	withCluster(t, replica.Config{}, nil, func(t *testing.T, c *cluster) {
		c.member(1).apply(10)
		c.disks = disks
		// A directory in its place keeps the checkpoint's file from being made.
		obstacle := func(id int) string { return filepath.Join(c.dir(id), "checkpoint-0000000001") }
		for id := 1; id <= 2; id++ {
			must(t, c.member(id).Close(patient(t)))
			c.restart(id)
			must(t, os.Mkdir(obstacle(id), 0o700))
		}
		must(t, c.member(3).Close(patient(t)))
		var starting sync.WaitGroup
		starting.Go(func() { c.restart(3) })
		time.Sleep(10 * time.Second)
		wantText(t, c.member(2).Progress().Waiting, obstacle(2), "keeps its copy in memory")
		c.crash(1)
		must(t, os.Remove(obstacle(1)))
		c.restart(1)
		starting.Wait()
		<-c.member(2).Stopped()
		c.member(1).wantCount(1)
	})
}

func TestAKeeperThatIsNeededWaitsForASlowSnapshot(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		c.crash(1, 2, 3)
		c.cfg.MaxBacklog = 1000
		c.restart(1, 2)
		for range 20 {
			c.member(1).apply(10_000)
		}
		one := c.member(1)
		must(t, one.Read(patient(t), func() { one.state.onSnapshot = func() { time.Sleep(25 * time.Second) } }))
		c.crash(2)
		c.restart(3)
		c.member(3).wantCount(20)
	})
}
