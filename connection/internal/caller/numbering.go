package caller

import (
	"cmp"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// numbering is what a client knows of the numbers that came before its own calls.
type numbering struct {
	// life is the founding of the state of a client that is a server too, or zero.
	life ftmp.Identity
	// based says that the server has told which number that life's first call follows.
	based bool
	// gapSince is since when the server has lacked calls up to Dialling.After with
	// no sibling there to make them, or zero.
	gapSince time.Duration
}

// SetLife says which founding the client's state comes from. Its calls in an
// earlier life are nothing to it, and the server must not take new ones for their repeats.
func (c *Client) SetLife(life ftmp.Identity) {
	earlier := c.life
	switch c.life = life; {
	case life == earlier:
	case earlier != 0:
		c.Restart(Progress{})
	default:
		c.askBase()
	}
}

// askBase opens anew, so that no answer to an earlier open counts.
func (c *Client) askBase() {
	c.based, c.nonce = false, 0
	if c.phase.Try(reopen); c.Phase() == Opening {
		c.sayOpen()
	}
}

// numbered reports whether the number of the next call is known.
func (c *Client) numbered() bool { return c.life == 0 || c.based || c.called > 0 }

// noteNumbers takes the server's answer to our open.
func (c *Client) noteNumbers(b *record.Connect) {
	if !c.numbered() {
		c.called = b.Base
	}
	if c.based = true; b.Alone && b.Last < c.dialling.After {
		c.gapSince = cmp.Or(c.gapSince, c.env.Clock.Now(), 1)
	} else {
		c.gapSince = 0
	}
}

// orphaned reports whether the sibling that our state comes from is taken to
// have died before its last calls were ordered. The server is then told to pass over them.
func (c *Client) orphaned() bool {
	return c.early && c.gapSince != 0 && c.env.Clock.Now()-c.gapSince >= ports.Patience*c.route.Timeout
}
