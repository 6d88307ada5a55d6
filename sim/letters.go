package sim

import (
	"bytes"
	"net/netip"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/wire"
)

// maxLetter is the largest payload that a scenario's letter may have.
const maxLetter = 8000

var everywhere = netip.MustParseAddrPort(ftmp.DefaultAddress)

// ask posts a query to all processors. Each that gets it answers with the same bytes.
func (p *process) ask(size int) {
	p.answered = 0
	p.processor.Post(everywhere, &wire.Query{ID: uint64(size), Payload: p.world.fill(0, size)})
	p.poke()
}

// take reads a letter, where there is no Layer to do so.
func (p *process) take(letter ftmp.Letter) {
	var size uint64
	var payload []byte
	switch body := letter.Body.(type) {
	case *wire.Query:
		size, payload = body.ID, body.Payload
		p.processor.Post(letter.Addr, &wire.Answer{ID: size, Payload: payload})
		p.poke()
	case *wire.Answer:
		size, payload, p.answered = body.ID, body.Payload, p.answered|wire.Only(int(letter.From)-1)
	}
	if size > maxLetter || !bytes.Equal(payload, p.world.fill(0, int(size))) {
		p.world.fail("%w", broken(conformance.Integrity, "%s gets a letter that nobody sent", p.name))
	}
}
