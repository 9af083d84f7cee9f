package bundleio

import (
	"bytes"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/capture"
)

// Origin returns where in a packet capture the last result of Next is from, or nil.
func (r *Reader) Origin() *capture.Origin { return r.transfer.Origin }

// Lacking reports whether the last error of Next was about what a packet capture
// lacks, and so stands for no one bundle.
func (r *Reader) Lacking() bool { return r.lacking }

// Close frees what the Reader holds for items to come. It does not close the input.
func (r *Reader) Close() {
	if r.capture != nil {
		r.capture.Close()
	}
}

// fromCapture decodes the next transfer. Bytes after a bundle are read as
// another, as they are in a file.
func (r *Reader) fromCapture() (Item, error) {
	var err error
	if len(r.transfer.Data) == 0 {
		r.transfer, err = r.capture.Next()
		if r.lacking = err != nil; r.lacking {
			return Item{}, err
		}
	}
	b, wire := new(bundle.Bundle), r.transfer.Data
	n, err := r.decoder.Decode(b, wire)
	if r.transfer.Data = wire[n:]; n == 0 {
		r.transfer.Data = nil
	}
	if err == nil && b.IsFragment() {
		// As in take, it must hold no more than its own bytes.
		b = new(bundle.Bundle)
		_, err = r.decoder.Decode(b, bytes.Clone(wire[:n]))
	}
	if err != nil {
		return Item{}, err
	}
	return Item{Bundle: b, Size: int64(n), reader: r}, nil
}
