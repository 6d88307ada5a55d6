package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

var counters, position = []byte("counters"), []byte("position")

// store is a [replica.Persistent] state machine. A command is the name of a counter to raise.
type store struct {
	db *bbolt.DB
	tx *bbolt.Tx // which is open only between commands that come together
	// commit is Tx.Commit, but for a test that dies around it.
	commit func(*bbolt.Tx) error
}

// check stops the replica if the database fails. It resumes from the last commit when it is started again.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func (s *store) Reached() (at ftmp.Position, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		if meta := tx.Bucket(position); meta != nil {
			return json.Unmarshal(meta.Get(position), &at)
		}
		return nil
	})
	return at, err
}

func (*store) Apply([]byte) []byte { panic("ApplyEntry is called instead") }

func (s *store) ApplyEntry(e replica.Entry) []byte {
	var err error
	if s.tx == nil {
		s.tx, err = s.db.Begin(true)
		check(err)
	}
	all, err := s.tx.CreateBucketIfNotExists(counters)
	check(err)
	var result []byte
	if len(e.Command) > 0 && len(e.Command) <= bbolt.MaxKeySize {
		n, _ := strconv.Atoi(string(all.Get(e.Command))) // a new counter is zero
		result = []byte(strconv.Itoa(n + 1))
		check(all.Put(e.Command, result))
	}
	// The result may be returned before the commit, since the replica's log has the command.
	if !e.More {
		check(setPosition(s.tx, e.Position))
		tx := s.tx
		s.tx = nil
		check(s.commit(tx))
	}
	return result
}

func setPosition(tx *bbolt.Tx, at ftmp.Position) error {
	meta, err := tx.CreateBucketIfNotExists(position)
	if err != nil {
		return err
	}
	text, err := json.Marshal(at)
	return errors.Join(err, meta.Put(position, text))
}

// close follows the replica's end, which may have come between two commands of one transaction.
func (s *store) close() error {
	if s.tx != nil {
		return errors.Join(s.tx.Rollback(), s.db.Close())
	}
	return s.db.Close()
}

// contents is a snapshot. A database too large for memory would stream it from a read transaction instead.
type contents struct {
	At       ftmp.Position
	Counters map[string]string
}

func (s *store) Snapshot() (io.WriterTo, error) {
	at, err := s.Reached()
	c := contents{at, map[string]string{}}
	err = errors.Join(err, s.db.View(func(tx *bbolt.Tx) error {
		if tx.Bucket(counters) == nil {
			return nil
		}
		return tx.Bucket(counters).ForEach(func(name, value []byte) error {
			c.Counters[strconv.Quote(string(name))] = string(value)
			return nil
		})
	}))
	data, encodeErr := json.Marshal(c)
	return bytes.NewReader(data), errors.Join(err, encodeErr)
}

// Restore is one transaction, so a crash leaves the old state or the new.
func (s *store) Restore(snapshot io.Reader) error {
	var c contents
	if err := json.NewDecoder(snapshot).Decode(&c); err != nil {
		return err
	}
	return s.db.Update(func(tx *bbolt.Tx) error {
		_ = tx.DeleteBucket(counters) // there may be none
		all, err := tx.CreateBucket(counters)
		if err != nil {
			return err
		}
		for quoted, value := range c.Counters {
			name, unquoteErr := strconv.Unquote(quoted)
			err = errors.Join(err, unquoteErr, all.Put([]byte(name), []byte(value)))
		}
		return errors.Join(err, setPosition(tx, c.At))
	})
}
