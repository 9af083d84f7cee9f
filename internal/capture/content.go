package capture

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"iter"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/fault"
)

// maxSeen is how much of a stream is kept while a bundle is looked for.
const maxSeen = 4 << 10

// content finds the bundles in the bytes of a TCP stream. It searches until it
// knows where a transfer starts, parses from there, and after a loss searches again.
type content struct {
	r      *Reader
	flow   flow
	at     stamp  // the latest packet among those read
	layer  *layer // nil until known
	opaque bool   // it is TLS
	told   bool   // a bundle or a loss was reported

	// While searching.
	seen      []byte
	skipped   bool // there was more before seen
	explained bool // a loss was reported, and no bundle was found since

	parser *parser
}

// A parser runs a layer's Transfers, which pulls, on bytes that are pushed.
type parser struct {
	layer  *layer
	resume func() (struct{}, bool)
	stop   func()
	wait   func(struct{}) bool
	input  []byte
	held   int64 // bytes read since the last transfer
	err    error
}

func (p *parser) Read(dst []byte) (int, error) {
	for len(p.input) == 0 {
		if p.input = nil; !p.wait(struct{}{}) {
			return 0, io.EOF
		}
	}
	n := copy(dst, p.input)
	p.input, p.held = p.input[n:], p.held+int64(n)
	return n, nil
}

func (c *content) advance(at stamp) {
	if at.packet > c.at.packet {
		c.at = at
	}
}

func (c *content) held() int64 {
	if c.parser != nil {
		return c.parser.held
	}
	return int64(len(c.seen))
}

func (c *content) origin() *Origin { return c.flow.origin(c.layer.name, c.at) }

func (c *content) lose(err error) {
	if c.layer != nil && !c.explained {
		c.r.lost(c.origin(), err)
		c.explained, c.told = true, true
	}
}

func (c *content) write(data []byte) {
	for len(data) > 0 && !c.opaque {
		if c.parser == nil {
			data = c.search(data)
			continue
		}
		p := c.parser
		p.input = data
		if _, running := p.resume(); running {
			return
		}
		data, c.parser, c.skipped = p.input, nil, true
		switch {
		case errors.Is(p.err, fault.ErrNoKey):
			c.opaque = true
			c.r.sealed = cmp.Or(c.r.sealed, &event{
				Transfer: Transfer{Origin: c.origin()}, err: fault.Errorf(fault.ErrNoKey, "%v; %s", p.err, withoutTLS),
			})
		case p.err != nil:
			c.lose(p.err)
		}
	}
}

// search takes some of data. It returns the rest or, once it has started a
// parser, what that is to read.
func (c *content) search(data []byte) []byte {
	if c.layer == nil && startsTLS(data) && (len(c.seen) == 0 || c.skipped) {
		c.opaque, c.r.tls, c.seen = true, true, nil
		return nil
	}
	if len(c.seen) >= maxSeen {
		c.skipped = c.skipped || !onlyKeepalives(c.seen[:len(c.seen)-2*reach])
		c.seen = append(c.seen[:0], c.seen[len(c.seen)-2*reach:]...)
	}
	from, n := max(0, len(c.seen)-reach), min(len(data), maxSeen-len(c.seen))
	c.seen = append(c.seen, data[:n]...)

	l, start, clean := contactLayer(c.seen), 0, true
	var contact string
	if l == nil || c.skipped {
		if l, start, clean = findTransfer(c.seen, from, c.layer); l == nil {
			return data[n:]
		}
		contact, clean = l.contact, clean && !c.skipped
	}
	if clean {
		c.layer = l
	}
	rest := bytes.Join([][]byte{[]byte(contact), c.seen[start:], data[n:]}, nil)
	c.seen = nil
	c.parse(l, clean)
	return rest
}

// parse starts a parser. Unless the start is clean, what came before it is lost.
func (c *content) parse(l *layer, clean bool) {
	if !clean {
		c.lose(errMidstream)
	}
	c.explained = false
	p := &parser{layer: l}
	p.resume, p.stop = iter.Pull(func(wait func(struct{}) bool) {
		p.wait = wait
		for data, err := range l.transfers(p, c.r.limits.transfer) {
			if p.err = err; err != nil {
				return
			}
			if c.layer == nil {
				// Among unknown bytes the start of a bundle may be chance, but a whole one is not.
				if n, _ := (bundle.Decoder{}).Decode(new(bundle.Bundle), data); n != len(data) || n == 0 {
					return
				}
				c.layer = l
				c.r.lost(c.origin(), errMidstream)
			}
			p.held, c.told = 0, true
			c.r.found(c.origin(), data)
		}
	})
	c.parser = p
}

var errMidstream = malformed("the TCP stream has bytes that are not a whole bundle, as when a capture starts within one")

// stopParser ends the parser's input, and returns the error if that was within a message.
func (c *content) stopParser() error {
	p := c.parser
	if p == nil {
		return nil
	}
	p.stop()
	c.parser = nil
	return p.err
}

// gap says that bytes are missing here.
func (c *content) gap(why error) {
	_ = c.stopParser() // why says it better
	c.seen, c.skipped = nil, true
	if !c.opaque {
		c.lose(why)
	}
}

// finish ends the stream. If that loses a bundle, why is the reason, unless it is nil.
func (c *content) finish(why error) {
	if why != nil && c.parser != nil {
		c.layer = c.parser.layer // A limit must not hide even a doubtful bundle.
	}
	if err := c.stopParser(); err != nil {
		c.lose(cmp.Or(why, err))
	} else if c.layer != nil && len(c.seen) > 0 && !c.layer.idle(c.seen) {
		c.lose(errMidstream)
	}
	c.seen = nil
}
